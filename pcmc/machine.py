"""The cores and memory that this process may use, within any container's or shell's limits."""

import contextlib
import math
import os
import re
from collections.abc import Iterator
from pathlib import Path

ROOT = Path("/")
_UNKNOWN_MEMORY = 2**33


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    quotas = [cores or 1]
    for group in _control_groups("cpu"):
        words = (_text(group / "cpu.max") or _text(group / "cpu.cfs_quota_us")).split()
        words += _text(group / "cpu.cfs_period_us").split()
        if len(words) == 2 and words[0].isdigit():
            quotas.append(math.ceil(int(words[0]) / int(words[1])))
    return min(quotas)


def free_memory() -> int:
    """Bytes that the process can still take."""
    available = _field(_text(ROOT / "proc/meminfo"), "MemAvailable")
    room = [1024 * available if available else _physical_memory()]
    for group in _control_groups("memory"):
        limit = _text(group / "memory.max") or _text(group / "memory.limit_in_bytes")
        if limit.isdigit():
            # The page cache also counts as used, but is given back on demand.
            usage = _text(group / "memory.stat")
            room.append(int(limit) - _field(usage, "anon") - _field(usage, "total_rss"))
    status, limits = (_text(ROOT / "proc/self" / name) for name in ("status", "limits"))
    for name, used in (("Max address space", "VmSize"), ("Max data size", "VmData")):
        if most := _field(limits, name):
            room.append(most - 1024 * _field(status, used))
    return max(min(room), 0)


def gibibytes(count: float) -> str:
    return f"{count / 2**30:.2f} GiB"


def _physical_memory() -> int:
    with contextlib.suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return _UNKNOWN_MEMORY


def _control_groups(controller: str) -> Iterator[Path]:
    """The process's group and those above it, in either version of Linux's cgroups."""
    for line in _text(ROOT / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            mount = ROOT / "sys/fs/cgroup" / (controllers and controller)
            yield from (mount / group for group in (own, *own.parents))


def _text(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""


def _field(text: str, name: str) -> int:
    found = re.search(rf"^{name}:?\s+(\d+)", text, re.MULTILINE)
    return int(found[1]) if found else 0
