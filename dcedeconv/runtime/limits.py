"""The cores and the memory that this process may use, and the largest inputs that it accepts."""

import os
from contextlib import suppress
from pathlib import Path

MAX_FRAMES = 10_000
MAX_VOXELS_PER_FRAME = 2**28  # This is 1024 x 1024 x 256.
MAX_TABLE_BYTES = 50 * 2**20


def usable_cores() -> int:
    """Return the number of cores that the affinity, the cgroups and SLURM allow."""
    from joblib import cpu_count  # knows affinity and cgroups, but not SLURM

    granted = os.environ.get("SLURM_CPUS_PER_TASK", "")
    return max(min(cpu_count(), int(granted)) if granted.isdecimal() else cpu_count(), 1)


def usable_memory() -> float:
    """Return the usable bytes: the physical memory, or a lower limit of this process's cgroups."""
    try:
        limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    except (AttributeError, ValueError, OSError):
        import psutil

        limits = [psutil.virtual_memory().total]
    return min(limits + cgroup_limits(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")))


def cgroup_limits(membership: Path, root: Path) -> list[int]:
    """Read the memory limits of the process's cgroups and their parents, under cgroup v1 or v2."""
    files = []
    limits = []
    with suppress(OSError, ValueError):
        for line in membership.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            levels = Path(name.lstrip("/")), *Path(name.lstrip("/")).parents
            if not controllers:
                files += [root / level / "memory.max" for level in levels]
            elif "memory" in controllers.split(","):
                files += [root / "memory" / level / "memory.limit_in_bytes" for level in levels]
    for file in files:
        with suppress(OSError, ValueError):
            limits.append(int(file.read_text()))
    return limits
