import os

import psutil
import pytest

from dcedeconv.runtime import limits


@pytest.mark.parametrize(
    ("membership", "limit"),
    [
        ("9:cpu:/\n4:memory:/slurm/job_7/step_0", "memory/slurm/job_7/memory.limit_in_bytes"),
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
    ],
)
def test_the_memory_limit_of_a_job(tmp_path, membership, limit):
    (tmp_path / "cgroup").write_text(membership)
    (tmp_path / limit).parent.mkdir(parents=True)
    (tmp_path / limit).write_text("4000000\n")
    (tmp_path / "memory.max").write_text("max\n")
    assert limits.cgroup_limits(tmp_path / "cgroup", tmp_path) == [4_000_000]


def test_memory_is_known_without_sysconf_as_on_windows(monkeypatch):
    monkeypatch.delattr(os, "sysconf")
    monkeypatch.setattr(limits, "cgroup_limits", lambda *_: [])
    assert limits.usable_memory() == psutil.virtual_memory().total
