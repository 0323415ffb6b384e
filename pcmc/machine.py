"""The cores and memory that this process may use, within any container's or shell's limits."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import psutil

ROOT = Path("/")


def usable_cores() -> int:
    """The cores that the affinity mask and any container's quota leave."""
    import loky

    return int(loky.cpu_count())


def free_memory() -> int:
    """Bytes that the process can still take."""
    process = psutil.Process()
    room = [psutil.virtual_memory().available, *_room_in_control_groups()]
    if hasattr(process, "rlimit"):
        used = process.memory_info()
        for resource, size in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            if (most := process.rlimit(resource)[0]) != psutil.RLIM_INFINITY:
                room.append(most - size)
    return max(min(room), 0)


def gibibytes(count: float) -> str:
    return f"{count / 2**30:.2f} GiB"


def _room_in_control_groups() -> Iterator[int]:
    """What the process's group and those above it leave, since psutil sees only the machine."""
    for line in _text(ROOT / "proc/self/cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        # Version 1 has a folder for each controller, and version 2 one for all.
        mount, own = (
            ROOT / "sys/fs/cgroup" / ("memory" if controllers else ""),
            Path(path.lstrip("/")),
        )
        for group in (mount / each for each in (own, *own.parents)):
            limit = _text(group / "memory.max") or _text(group / "memory.limit_in_bytes")
            if limit.isdigit():
                # The page cache also counts as used, but is given back on demand.
                usage = dict(entry.split() for entry in _text(group / "memory.stat").splitlines())
                yield int(limit) - int(usage.get("anon", usage.get("total_rss", 0)))


def _text(path: Path) -> str:
    with contextlib.suppress(OSError):
        return path.read_text().strip()
    return ""
