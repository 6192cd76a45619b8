"""Sweeps on a real Dask cluster on this machine."""

import ipaddress
import os
import socket
import subprocess
import sys
import threading
import time
from unittest.mock import Mock

import numpy as np
import pandas as pd
import psutil
import pytest
import xarray as xr

import jaxrel as jr
from jaxrel.methods.progress import reporting
from jaxrel.studies.sweeps import cluster
from jaxrel.studies.sweeps.local_workers import LocalWorkers

MODEL = jr.Model({"R": jr.Normal(mean=6, std=0.8), "S": jr.Normal(mean=3, std=0.6)})
FILE = """
[variables]
R = { dist = "normal", mean = 6, std = 0.8 }
S = { dist = "normal", mean = 3, std = 0.6 }
[limit_states]
g = "R - S"
"""
PATIENCE = 300


def workers_of(process):
    return [
        each
        for each in process.children()
        if "jaxrel.studies.sweeps.local_workers" in each.cmdline()
    ]


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_workers_on_loopback_give_the_same_table_though_one_is_killed_halfway():
    arguments = {"vary": {"R.mean": np.linspace(5, 8, 400)}, "method": "form"}
    here, workers, addresses = psutil.Process(), [], set()

    def kill_one(done, total):
        if 0 < done < total and not workers:
            workers.extend(workers_of(here))
            for process in (here, *workers):
                listening = (c for c in process.net_connections() if c.status == "LISTEN")
                addresses.update(connection.laddr.ip for connection in listening)
            workers[0].kill()

    with reporting(kill_one):
        results = jr.sweep(MODEL, lambda R, S: R - S, workers=2, **arguments)
    assert len(workers) == 2 and all(map(has_ended, workers)) and not workers_of(here)
    assert addresses and all(ipaddress.ip_address(each).is_loopback for each in addresses)
    np.testing.assert_allclose(results.beta, results["R.mean"] - 3, atol=1e-9)
    alone = jr.sweep(MODEL, lambda R, S: R - S, **arguments)
    xr.testing.assert_allclose(results, alone, rtol=1e-12, atol=0)


def test_a_killed_command_takes_its_workers_along_and_goes_on_when_run_again(tmp_path):
    (tmp_path / "model.toml").write_text(FILE)
    words = "sweep model.toml --vary R.mean=5:8:400 --method form --out results.csv --workers 2"
    command = [sys.executable, "-m", "jaxrel", *words.split()]
    setting = {"cwd": tmp_path, "env": os.environ | {"JAXREL_CACHE": str(tmp_path / "cache")}}
    checkpoint = tmp_path / "results.csv.checkpoint"
    with subprocess.Popen(command, **setting) as process:
        try:
            wait_until(lambda: len(list(checkpoint.glob("*.npz"))) > 2 or process.poll())
            workers = workers_of(psutil.Process(process.pid))
        finally:
            process.kill()
    assert len(workers) == 2 and not (tmp_path / "results.csv").exists()
    wait_until(lambda: all(map(has_ended, workers)))

    # A mark in a saved chunk shows that it is used, and not computed again.
    saved = min(checkpoint.glob("*.npz"))
    with np.load(saved) as stored:
        arrays = dict(stored)
    np.savez(saved, **arrays | {"evaluations": -arrays["evaluations"]})
    subprocess.run(command[: command.index("--workers")], check=True, timeout=PATIENCE, **setting)
    table = pd.read_csv(tmp_path / "results.csv")
    assert (table.evaluations < 0).sum() == len(arrays["beta"])
    assert not checkpoint.exists()
    np.testing.assert_allclose(table.beta, np.linspace(2, 5, 400), atol=1e-9)


@pytest.fixture(scope="module")
def scheduler():
    """A cluster that is not the sweep's own. Its threads share this process's kernels."""
    from distributed import LocalCluster

    loopback = {"dashboard_address": "127.0.0.1:0"}
    with LocalCluster(
        n_workers=1,
        threads_per_worker=2,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False, **loopback},
        **loopback,
    ) as running:
        yield running.scheduler_address


def test_a_joined_cluster_draws_the_same_samples_in_calls_and_in_batches(scheduler, monkeypatch):
    arguments = {"vary": {"R.std": [1, -1, 2]}, "method": "mc", "samples": 20_000, "seed": 7}
    with pytest.warns(jr.ReliabilityWarning, match="1 of 3 cases"):
        alone = jr.sweep(MODEL, lambda R, S: R - S, **arguments)
        assert jr.sweep(MODEL, lambda R, S: R - S, scheduler=scheduler, **arguments).equals(alone)
        monkeypatch.setattr("jaxrel.studies.sweeps.batches.MOST_DIRECT_SAMPLED", 0)
        batched = jr.sweep(MODEL, lambda R, S: R - S, scheduler=scheduler, **arguments)
    xr.testing.assert_allclose(batched, alone, rtol=1e-9)


def test_an_outside_model_reaches_the_workers(scheduler):
    outside = jr.external(lambda R, S: float(R) - S)
    results = jr.sweep(MODEL, outside, vary={"R.mean": [5, 7]}, method="form", scheduler=scheduler)
    np.testing.assert_allclose(results.beta, [2, 4], atol=1e-5)


def test_bad_input_on_a_worker_comes_back_as_such(scheduler):
    arguments = {"vary": {"R.mean": [5]}, "scheduler": scheduler}
    with pytest.raises(jr.InputError, match="cov must be"):
        jr.sweep(MODEL, lambda R, S: R - S, cov=5, **arguments)
    lock = threading.Lock()
    with pytest.raises(jr.InputError, match="cannot be sent to workers"):
        jr.sweep(MODEL, lambda R, S: R - S + lock.locked(), **arguments)


def test_a_workers_own_error_is_not_taken_for_a_lost_connection(scheduler, tmp_path):
    class Missing:
        def __reduce__(self):
            return open, (tmp_path / "mesh.inp",)

    mesh = Missing()
    limit_state = lambda R, S: R - S + (mesh is None)
    with pytest.raises(FileNotFoundError, match=r"mesh\.inp"):
        jr.sweep(MODEL, limit_state, vary={"R.mean": [5]}, method="form", scheduler=scheduler)


@pytest.mark.parametrize(
    ("visible", "workers", "shares"),
    [
        (None, 3, ["0", "1", "2"]),
        (None, 2, ["0,2", "1"]),
        ("4, 6,GPU-a", 4, ["4", "6", "GPU-a", "4"]),
    ],
)
def test_local_workers_share_the_gpus_out_and_hold_no_pipe(monkeypatch, visible, workers, shares):
    started = []
    for name in ("CUDA_VISIBLE_DEVICES", "HIP_VISIBLE_DEVICES"):
        monkeypatch.delenv(name, raising=False)
    if visible:
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
    monkeypatch.setattr("jax.default_backend", lambda: "gpu")
    monkeypatch.setattr("jax.local_devices", lambda: [Mock(local_hardware_id=n) for n in range(3)])
    monkeypatch.setattr(subprocess, "Popen", lambda _, **given: started.append(given) or Mock())
    with LocalWorkers("unused", workers):
        assert [each["env"]["CUDA_VISIBLE_DEVICES"] for each in started] == shares
        assert {each["stdin"] for each in started} == {subprocess.DEVNULL}


def test_a_scheduler_that_does_not_answer_is_bad_input(monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf, pytest.raises(jr.InputError, match="No Dask scheduler answers"):
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        jr.sweep(MODEL, lambda R, S: R - S, vary={"R.mean": [5]}, scheduler=address)


def test_workers_that_keep_stopping_end_the_sweep(monkeypatch):
    monkeypatch.setattr("jaxrel.studies.sweeps.local_workers._RESTARTS_EACH", 1)
    monkeypatch.setattr("jaxrel.studies.sweeps.local_workers.__name__", "no_such_module")
    with pytest.raises(jr.ReliabilityError, match="Workers keep stopping"):
        jr.sweep(MODEL, lambda R, S: R - S, vary={"R.mean": [5]}, workers=1)
