import os

import pytest

from jaxrel import runtime


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/pod/job", {"pod/cpu.max": "50000 100000", "pod/job/cpu.max": "400000 100000"}, 1),
        ("0::/", {"cpu.max": "9900000 100000"}, 64),
        ("2:cpu,cpuacct:/docker/a", {"cpu.cfs_quota_us": "200", "cpu.cfs_period_us": "100"}, 2),
        ("2:cpu,cpuacct:/", {"cpu.cfs_quota_us": "-1", "cpu.cfs_period_us": "100"}, 64),
        (None, {}, 64),
    ],
)
def test_a_containers_quota_limits_the_cores(tmp_path, monkeypatch, groups, files, cores):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    if groups:
        folder = f"sys/fs/cgroup/{groups.split(':')[1]}"
        files = {f"{folder}/{name}": text for name, text in files.items()}
        for name, text in (files | {"proc/self/cgroup": groups}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text + "\n")
    assert runtime.cores(tmp_path) == cores
