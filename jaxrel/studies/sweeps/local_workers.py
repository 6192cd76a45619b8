"""Dask workers on this machine: each a new interpreter, with its share of the cores and GPUs.

Dask's own launcher imports the user's script again in every worker, which hangs unless
the script guards against it. This module is what a worker runs instead.
"""

import asyncio
import contextlib
import logging
import os
import subprocess
import sys
import tempfile
import threading
import time
from typing import Self

from jaxrel import runtime
from jaxrel.errors import ReliabilityError

LOOPBACK = "127.0.0.1"
_RESTARTS_EACH = 4
_VISIBLE = ("CUDA_VISIBLE_DEVICES", "HIP_VISIBLE_DEVICES")


class LocalWorkers:
    """Processes that end with this one, however it ends."""

    def __init__(self, scheduler: str, count: int) -> None:
        self._scheduler, self._count = scheduler, count
        self._restarts = _RESTARTS_EACH * count
        self._processes: list[subprocess.Popen[bytes]] = []

    def __enter__(self) -> Self:
        self._log = tempfile.TemporaryFile()
        self._processes = [self._start(index) for index in range(self._count)]
        return self

    def __exit__(self, *error: object) -> None:
        for process in self._processes:
            process.kill()
            process.wait()
        self._log.close()

    def _start(self, index: int) -> subprocess.Popen[bytes]:
        import jax

        share = max(runtime.cores() // self._count, 1)
        environment = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"} | dict(os.environ)
        if jax.default_backend() == "gpu":
            numbers = [device.local_hardware_id for device in jax.local_devices()]
            environment |= _own_gpus(numbers, index, self._count)
        environment["OMP_NUM_THREADS"] = str(share)
        environment["PYTHONPATH"] = os.pathsep.join(path or os.curdir for path in sys.path)
        cache = jax.config.jax_compilation_cache_dir or ""  # type: ignore[attr-defined]
        settings = [self._scheduler, str(index), str(share), str(cache), str(os.getpid())]
        # With -P, a file in the current folder cannot stand in for a module.
        command = [sys.executable, "-P", "-m", __name__, *settings]
        return subprocess.Popen(
            command,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=self._log,
            stderr=self._log,
            start_new_session=True,
        )

    def replace_the_dead(self) -> None:
        for index, process in enumerate(self._processes):
            if process.poll() is None:
                continue
            if self._restarts == 0:
                self._log.seek(max(self._log.seek(0, os.SEEK_END) - 500, 0))
                raise ReliabilityError(
                    f"Workers keep stopping, the last with exit code {process.returncode}. Try "
                    f"fewer, or none.\n{self._log.read().decode(errors='replace')}".strip()
                )
            self._restarts -= 1
            self._processes[index] = self._start(index)


def _own_gpus(numbers: list[int], index: int, workers: int) -> dict[str, str]:
    """The environment that shows a worker only its share of the GPUs with these numbers."""
    own = numbers[index % len(numbers) :: workers]
    # The numbers count within what this process has been shown.
    shown = next((os.environ[name].split(",") for name in _VISIBLE if name in os.environ), None)
    listed = ",".join(str(number) if shown is None else shown[number].strip() for number in own)
    return dict.fromkeys(_VISIBLE, listed)


def _end_with(parent: int) -> None:
    """Polls, since on Windows a thread that waits on a pipe hangs the loading of NumPy or SciPy."""
    import psutil

    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.2)
    os._exit(0)


async def _serve(scheduler: str) -> None:
    import distributed

    async with distributed.Worker(
        scheduler,
        nthreads=1,
        host=LOOPBACK,
        dashboard_address=f"{LOOPBACK}:0",
        # Dask would pause a worker whose compiled kernels outgrow its share, and never resume.
        memory_limit=0,
        silence_logs=logging.ERROR,
    ) as worker:
        await worker.finished()


def _main(scheduler: str, index: int, share: int, cache: str, parent: int) -> None:
    if hasattr(os, "sched_setaffinity"):
        # XLA starts as many threads as the process has cores.
        cores = sorted(os.sched_getaffinity(0))
        with contextlib.suppress(OSError):
            os.sched_setaffinity(0, cores[index * share % len(cores) :][:share])
    # Not before: its libraries count the cores as they load.
    import jax

    jax.config.update("jax_num_cpu_devices", share)
    if cache:
        jax.config.update("jax_compilation_cache_dir", cache)
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()
    asyncio.run(_serve(scheduler))


if __name__ == "__main__":
    _main(sys.argv[1], int(sys.argv[2]), int(sys.argv[3]), sys.argv[4], int(sys.argv[5]))
