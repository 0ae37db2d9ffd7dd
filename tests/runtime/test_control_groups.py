"""Limits read from folders laid out as the kernel's cgroup manuals describe them."""

import math

import pytest

from hanford_pickle.runtime import control_groups

V1_UNLIMITED = 9223372036854771712


@pytest.fixture
def limits(tmp_path, monkeypatch):
    def read(membership, files):
        for name, text in {"cgroup": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
        return control_groups.cpu_quota(), control_groups.free_memory()

    monkeypatch.setattr(control_groups, "ROOT", tmp_path)
    monkeypatch.setattr(control_groups, "MEMBERSHIP", tmp_path / "cgroup")
    return read


def test_no_limit(limits):
    assert limits("0::/", {"cpu.max": "max 100000", "memory.max": "max"}) == (math.inf, math.inf)
    assert limits("not a list of groups", {}) == (math.inf, math.inf)


def test_memory_in_use_is_not_free_but_cached_files_are(limits):
    files = {"cpu.max": "150000 100000", "memory.max": 1000, "memory.current": 700}
    files["memory.stat"] = "anon 400\nactive_file 50\ninactive_file 150"
    assert limits("0::/", files) == (1.5, 500)


def test_the_tightest_group_above_the_process_counts(limits):
    files = {"job/step/memory.max": 900, "job/memory.max": 1000, "job/memory.current": 400}
    files |= {"job/cpu.max": "400000 100000", "job/step/cpu.max": "max 100000"}
    assert limits("0::/job/step", files | {"other/memory.max": 5}) == (4, 600)


def test_version_1_below_the_root(limits):
    files = {
        "memory/memory.limit_in_bytes": V1_UNLIMITED,
        "memory/slurm/job/memory.limit_in_bytes": 1000,
        "memory/slurm/job/memory.usage_in_bytes": 300,
        "memory/slurm/job/memory.stat": "inactive_file 1\ntotal_inactive_file 100",
        "cpu,cpuacct/cpu.cfs_quota_us": -1,
        "cpu,cpuacct/cpu.cfs_period_us": 100000,
        "cpu,cpuacct/slurm/cpu.cfs_quota_us": 100000,
        "cpu,cpuacct/slurm/cpu.cfs_period_us": 50000,
    }
    membership = "5:memory:/slurm/job/step\n4:cpu,cpuacct:/slurm/job\n3:cpuset:/\n0::/"
    assert limits(membership, files) == (2, 800)


def test_a_version_1_container_shows_its_own_group_as_the_root(limits):
    files = {"memory/memory.limit_in_bytes": 1000}
    files |= {"cpu/cpu.cfs_quota_us": 50000, "cpu/cpu.cfs_period_us": 100000}
    assert limits("5:memory:/docker/abc\n4:cpu,cpuacct:/docker/abc", files) == (0.5, 1000)
