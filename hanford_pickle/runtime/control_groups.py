"""The limits that Docker, Slurm or systemd set on a process, through either version of cgroups."""

import math
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

ROOT = Path("/sys/fs/cgroup")
MEMBERSHIP = Path("/proc/self/cgroup")


def cpu_quota() -> float:
    """How many cores' worth of time the process may use; infinite where there is no limit."""
    return _least("cpu", _cpu_quota)


def free_memory() -> float:
    """Bytes that the process may still take; infinite where there is no limit."""
    return _least("memory", _free_memory)


def _cpu_quota(group: Path) -> float:
    if (group / "cpu.max").exists():
        quota, period = (group / "cpu.max").read_text().split()
    else:
        quota, period = ((group / f"cpu.cfs_{name}_us").read_text() for name in ("quota", "period"))
    return float(quota) / float(period) if float(quota) > 0 else math.inf


def _free_memory(group: Path) -> float:
    if (group / "memory.max").exists():
        limit, usage, total = "memory.max", "memory.current", ""
    else:
        limit, usage, total = "memory.limit_in_bytes", "memory.usage_in_bytes", "total_"
    free = float((group / limit).read_text())
    with suppress(OSError):
        free -= float((group / usage).read_text())
        # Cached files count as in use, but give way.
        counts = dict(line.split() for line in (group / "memory.stat").read_text().splitlines())
        free += sum(float(counts.get(f"{total}{kind}_file", 0)) for kind in ("active", "inactive"))
    return max(free, 1.0)


def _least(controller: str, read: Callable[[Path], float]) -> float:
    least = math.inf
    for group in _groups(controller):
        with suppress(OSError, ValueError):  # No such file, or the word "max".
            least = min(least, read(group))
    return least


def _groups(controller: str) -> list[Path]:
    """The process's own group and all above it. A container may show only the topmost."""
    groups = [ROOT, ROOT / controller]
    with suppress(OSError, ValueError):
        for line in MEMBERSHIP.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(name.lstrip("/"))
                groups += [ROOT / controllers / folder for folder in (own, *own.parents)]
    return groups
