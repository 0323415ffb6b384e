"""The launches of a program that XLA has compiled for a GPU, read from its text."""

import re
from typing import NamedTuple

LOOP_TEST = "tests of a loop's traced length"


class Launch(NamedTuple):
    # None where XLA has no model.
    microseconds: float | None
    times: int
    kind: str
    source: str

    @property
    def waits_for_host(self):
        """The host must read a result before it can launch what follows."""
        return self.kind in ("conditional", LOOP_TEST) or self.kind.startswith("cusolver")


def _entries(text, title):
    found = re.search(rf"^{title}\n(.*?)\n\n", text, re.S | re.M)
    return dict(line.split(" ", 1) for line in found[1].splitlines()) if found else {}


class _Sources:
    """The innermost line of pcmc behind an operation, outside the shared numerics."""

    def __init__(self, text):
        titles = ("FileNames", "FileLocations", "StackFrames")
        self._files, self._places, self._frames = (_entries(text, title) for title in titles)

    def of(self, line):
        found, frame, seen = "elsewhere", re.search(r"stack_frame_id=(\d+)", line), set()
        frame = frame and frame[1]
        while frame in self._frames and frame not in seen:
            seen.add(frame)
            place, parent = re.findall(r"=(\d+)", self._frames[frame])[:2]
            file, _, number = re.findall(r"=(\d+)", self._places[place])[:3]
            path = self._files[file].strip('"').rpartition("/pcmc/")
            if path[1] and not path[2].startswith("numerics"):
                return f"{path[2].rpartition('/')[2]}:{number}"
            if path[1] and found == "elsewhere":
                found = f"{path[2].rpartition('/')[2]}:{number}"
            frame = str(int(parent) - 1)
        return found


def launches(text, traced_trips):
    """A loop of unknown length counts `traced_trips` times, and one inside it once.

    A conditional counts as one.
    """
    sources, computations, entry = _Sources(text), {}, None
    for found in re.finditer(r"^(ENTRY )?%(\S+) .*\{\n((?:.+\n)*?)\}$", text, re.M):
        computations[found[2]] = found[3].splitlines()
        entry = found[2] if found[1] else entry
    pending = [(entry, 1, traced_trips)]
    while pending:
        name, times, unknown = pending.pop()
        for line in computations[name]:
            operation = re.search(r" (while|call|conditional|fusion|custom-call|sort)\(", line)
            if operation is None:
                continue
            if operation[1] in ("while", "call"):
                known = re.search(r'"known_trip_count":\{"n":"(\d+)"', line)
                body = re.search(r"(?:body|to_apply)=%([^\s,]+)", line)[1]
                if operation[1] == "call":
                    pending.append((body, times, unknown))
                elif known:
                    pending.append((body, times * int(known[1]), unknown))
                else:
                    pending.append((body, times * unknown, 1))
                    yield Launch(None, times * (unknown + 1), LOOP_TEST, sources.of(line))
                continue
            time = re.search(r'"exec_time_us":([-+.e\d]+)', line)
            target = re.search(r'custom_call_target="_*([^"]+)"', line)
            kind, source = target[1] if target else operation[1], sources.of(line)
            if source == "elsewhere" and (fused := re.search(r"calls=%([^\s,]+)", line)):
                named = [sources.of(inner) for inner in computations[fused[1]]]
                source = next((each for each in named[::-1] if each != "elsewhere"), source)
            yield Launch(time and float(time[1]), times, kind, source)
