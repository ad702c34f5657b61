import os

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from placid_mr.api.calling import computing
from placid_mr.core import compute


@pytest.fixture
def big_machine(monkeypatch, tmp_path):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr(compute, "_CGROUP", tmp_path)
    for name in compute._GRANT_VARIABLES:
        monkeypatch.delenv(name, raising=False)


def test_the_default_thread_count_is_the_smallest_grant(big_machine, monkeypatch, tmp_path):
    (tmp_path / "cpu.max").write_text("max 100000\n")
    assert compute.allowed_cores() == 64
    (tmp_path / "cpu.max").write_text("750000 100000\n")
    assert compute.allowed_cores() == 8
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "3")
    assert compute.allowed_cores() == 3


@pytest.mark.parametrize(
    ("own", "files"),
    [
        ("0::/jobs/42/step", {"jobs/42/cpu.max": "400000 100000", "jobs/42/step/cpu.max": "max 100000"}),
        (
            "4:cpu,cpuacct:/jobs/42",
            {"cpu,cpuacct/jobs/cpu.cfs_quota_us": "4", "cpu,cpuacct/jobs/cpu.cfs_period_us": "1"},
        ),
    ],
)
def test_a_quota_on_a_parent_cgroup_counts(big_machine, monkeypatch, tmp_path, own, files):
    for name, text in (files | {"own": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(compute, "_OWN_CGROUPS", tmp_path / "own")
    assert compute.allowed_cores() == 4


def test_blas_has_one_thread_in_every_worker():
    def blas_threads(_):
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    with threadpool_limits(2), computing(2) as threads:
        assert list(compute.in_parallel(blas_threads, range(3), threads)) == [{1}] * 3
