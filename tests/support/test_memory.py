import os
import subprocess
import sys

import numpy as np
import pytest

from relac.support import memory

MB = 2**20


@pytest.fixture
def limit_with(tmp_path, monkeypatch):
    """The machine's memory, in a made-up /proc and tree of control groups."""

    def limit(groups, root, kind, files):
        mounts = f"20 1 8:1 / / rw - ext4 /dev/a rw\n30 20 0:9 {root} {tmp_path}/groups rw shared:4 - {kind}\n"
        texts = {"self/cgroup": groups, "self/mountinfo": mounts, **{f"groups/{k}": v for k, v in files.items()}}
        for name, text in texts.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}".rstrip() + "\n")
        monkeypatch.setattr(memory, "_PROC", str(tmp_path))
        return memory.machine_memory.__wrapped__()

    return limit


def test_a_limit_on_a_group_above_this_one_counts(limit_with):
    files = {"job/memory.max": 90 * MB, "job/step/memory.max": "max", "other/memory.max": MB}
    assert limit_with("0::/job/step", "/", "cgroup2 cgroup2 rw", files) == 90 * MB
    assert limit_with("0::/job/step", "/", "cgroup2 cgroup2 rw", {"job/step/memory.high": 70 * MB}) == 70 * MB


def test_the_first_version_of_control_groups_counts(limit_with):
    files = {"memory.limit_in_bytes": 2**63 - 4096, "slurm/job:7/memory.limit_in_bytes": 80 * MB}
    assert limit_with("5:cpu:/\n4:memory:/slurm/job:7\n0::/", "/", "cgroup cgroup rw,memory", files) == 80 * MB


def test_a_container_sees_only_its_own_part_of_the_tree(limit_with):
    files = {"memory.limit_in_bytes": 90 * MB, "app/memory.limit_in_bytes": 60 * MB}
    assert limit_with("4:memory:/docker/a/app", "/docker/a", "cgroup cgroup rw,memory", files) == 60 * MB


def test_without_groups_it_is_the_machine(limit_with):
    assert limit_with("0::/", "/", "tmpfs tmpfs rw", {}) == os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


@pytest.mark.parametrize("proc", ["/proc", "/no such folder"])
def test_memory_is_the_present_use_and_not_the_peak(proc, monkeypatch):
    monkeypatch.setattr(memory, "_PROC", proc)
    array = np.ones(100 * MB, dtype=np.uint8)
    peak = memory.resident_memory()
    del array
    assert 0 < memory.resident_memory() < peak - 50 * MB
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as child:
        assert memory.resident_memory(child.pid) < peak
        child.communicate(b"\n")
    assert memory.resident_memory(child.pid) == 0
