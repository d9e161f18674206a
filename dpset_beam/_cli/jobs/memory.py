"""How much memory is left, as Linux reports it."""

import re
from pathlib import Path


def available_memory() -> float:
    """In bytes, within any container's limit; infinite where the system does not say."""
    amounts = [1024 * _figure("/proc/meminfo", r"MemAvailable:\s+(\d+)")]
    group = Path("/sys/fs/cgroup" + (_found("/proc/self/cgroup", r"0::(.*)") or ""))
    limits = [(folder, "memory.max", "memory.current", "") for folder in (group, *group.parents)]
    older = Path("/sys/fs/cgroup/memory")
    limits.append((older, "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"))
    for folder, limit, usage, prefix in limits:
        if (most := _figure(folder / limit)) < float("inf"):
            cached = (
                _figure(folder / "memory.stat", rf"\b{prefix}{kind}_file (\d+)", 0)
                for kind in ("active", "inactive")
            )
            amounts.append(most - _figure(folder / usage, default=0) + sum(cached))
    return min(amounts)


def _figure(path: str | Path, pattern: str = r"(\d+)", default: float = float("inf")) -> float:
    return float(_found(path, pattern) or default)


def _found(path: str | Path, pattern: str) -> str | None:
    try:
        match = re.search(pattern, Path(path).read_text())
    except OSError:
        return None
    return match and match[1]
