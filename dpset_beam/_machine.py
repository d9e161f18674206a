"""The cores and the memory that this process may use, as Linux reports them."""

import functools
import math
import os
import re
from pathlib import Path

_CGROUPS = Path("/sys/fs/cgroup")


def cores() -> int:
    """Returns how many cores this process may use, within any container's limit."""
    pinned = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(pinned or 1, _cpu_quota()))


@functools.cache
def _cpu_quota() -> float:
    older = _CGROUPS / "cpu"
    shares = [
        _figure(older / "cpu.cfs_quota_us", r"^(\d+)")
        / _figure(older / "cpu.cfs_period_us", default=1)
    ]
    for limit in (folder / "cpu.max" for folder in _own_cgroups()):
        shares.append(_figure(limit, r"^(\d+)") / _figure(limit, r" (\d+)", 1))
    return min(shares)


def available_memory() -> float:
    """Returns the free bytes within any container's limit, or infinity if that is unknown."""
    amounts = [1024 * _figure("/proc/meminfo", r"MemAvailable:\s+(\d+)")]
    limits = [(folder, "memory.max", "memory.current", "") for folder in _own_cgroups()]
    older = _CGROUPS / "memory"
    limits.append((older, "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"))
    for folder, limit, usage, prefix in limits:
        if (most := _figure(folder / limit)) < float("inf"):
            cached = (
                _figure(folder / "memory.stat", rf"\b{prefix}{kind}_file (\d+)", 0)
                for kind in ("active", "inactive")
            )
            amounts.append(most - _figure(folder / usage, default=0) + sum(cached))
    return min(amounts)


def _own_cgroups() -> list[Path]:
    group = _CGROUPS / (_found("/proc/self/cgroup", r"0::/(.*)") or "")
    return [group, *group.parents]


def _figure(path: str | Path, pattern: str = r"(\d+)", default: float = float("inf")) -> float:
    return float(_found(path, pattern) or default)


def _found(path: str | Path, pattern: str) -> str | None:
    try:
        match = re.search(pattern, Path(path).read_text())
    except OSError:
        return None
    return match and match[1]
