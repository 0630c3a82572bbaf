"""The memory that this node lets the job use."""

import contextlib
import os
from pathlib import Path


def _cgroup_limits() -> list[int]:
    """Return the limits in bytes of this process's control groups and their parents, in versions 1 and 2."""
    limits = []
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    for _, controllers, path in (line.split(":", 2) for line in lines):
        if controllers in ("", "memory"):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for folder in (Path(path), *Path(path).parents):
                with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
                    limits.append(int(Path(f"/sys/fs/cgroup/{controllers}{folder}", name).read_text()))
    return limits


def node_memory() -> int:
    """Return the least of the physical memory, the cgroups' limits and SLURM's allocation, in bytes."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"), *_cgroup_limits()]

    def number(name: str) -> int:
        return int(os.environ[name]) if os.environ.get(name, "").isdigit() else 0

    megabytes = number("SLURM_MEM_PER_NODE") or number("SLURM_MEM_PER_CPU") * number("SLURM_CPUS_ON_NODE")
    return min([*limits, megabytes * 2**20] if megabytes else limits)
