"""How many cores this process may really use. In a container that is not the host's count."""

import math
import os
from pathlib import Path


def usable_cores(root: Path = Path("/")) -> int:
    """The cores that it may be scheduled on, cut down to its control group's share of time."""
    affinity = getattr(os, "sched_getaffinity", None)  # Linux only
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    return max(1, math.floor(min(cores, quota_in_cores(root))))


def quota_in_cores(root: Path) -> float:
    """The tightest quota of this process's control group and those above it, version 1 or 2."""
    groups = [line.split(":", 2)[-1] for line in _read(root / "proc/self/cgroup").splitlines()]
    paths = {Path(), *(Path(group.lstrip("/")) for group in groups)}
    quota = math.inf
    for path in {above for own in paths for above in (own, *own.parents)}:
        new, old = root / "sys/fs/cgroup" / path, root / "sys/fs/cgroup/cpu" / path
        old_style = f"{_read(old / 'cpu.cfs_quota_us')} {_read(old / 'cpu.cfs_period_us')}"
        for text in (_read(new / "cpu.max"), old_style):
            # Microseconds allowed in each period. No limit is written as "max" or -1.
            numbers = [int(word) for word in text.split() if word.isdecimal()]
            if len(numbers) == 2 and all(numbers):
                quota = min(quota, numbers[0] / numbers[1])
    return quota


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except (OSError, ValueError):
        return ""
