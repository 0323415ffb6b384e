"""Where the seconds of a run go."""

import collections
import contextlib
import threading
import time
from collections.abc import Iterator
from typing import Any

import jax.monitoring
import psutil

from pcmc.machine import usable_cores
from pcmc.report.tables.cells import Table

_JAX_STEPS = {
    "/jax/core/compile/jaxpr_trace_duration": "tracing",
    "/jax/core/compile/jaxpr_to_mlir_module_duration": "tracing",
    "/jax/core/compile/backend_compile_duration": "compiling",
}
Span = tuple[float, float]


class Profile:
    """A stopwatch with laps. Every second of the run belongs to exactly one step."""

    # The start of the process counts only towards its first run, as --multirun has several.
    _has_run_before = False

    def __init__(self, *, own_process: bool) -> None:
        self._began = self._last_lap = time.time()
        self._processor_before = time.process_time()
        self._seconds: dict[str, float] = collections.defaultdict(float)
        # When JAX traced and compiled, by thread and step, since that thread's last lap.
        self._spans: dict[tuple[int, str], list[Span]] = collections.defaultdict(list)
        self._lock = threading.Lock()
        if own_process and not Profile._has_run_before:
            self._began, self._processor_before = psutil.Process().create_time(), 0.0
            self._seconds["imports and settings"] = self._last_lap - self._began
        Profile._has_run_before = True

    @contextlib.contextmanager
    def listening_to_jax(self) -> Iterator[None]:
        jax.monitoring.register_event_time_span_listener(self._hear)
        try:
            yield
        finally:
            jax.monitoring.unregister_event_time_span_listener(self._hear)

    def lap(self, step: str) -> None:
        """The time since the last lap went to this step, but for what JAX took in this thread."""
        with self._lock:
            now, thread = time.time(), threading.get_ident()
            tracing = self._spans.pop((thread, "tracing"), [])
            compiling = self._spans.pop((thread, "compiling"), [])
            # A trace may compile something, or trace another function.
            in_jax = _covered(tracing + compiling, since=self._last_lap)
            in_compiler = _covered(compiling, since=self._last_lap)
            self._seconds["tracing"] += in_jax - in_compiler
            self._seconds["compiling"] += in_compiler
            self._seconds[step] += now - self._last_lap - in_jax
            self._last_lap = now

    def record(self) -> dict[str, Any]:
        """For run.json, in seconds."""
        total = self._last_lap - self._began
        busy = time.process_time() - self._processor_before
        meanwhile = {"tracing": 0.0, "compiling": 0.0}
        with self._lock:
            for (_, step), spans in self._spans.items():
                meanwhile[step] += _covered(spans, since=self._began)
        return {
            "total": round(total, 2),
            "steps": {step: round(seconds, 2) for step, seconds in self._seconds.items()},
            "in_other_threads": {step: round(seconds, 2) for step, seconds in meanwhile.items()},
            "cores": usable_cores(),
            "idle_core_seconds": round(max(0, usable_cores() * total - busy), 2),
        }

    def _hear(self, event: str, start_time: float, end_time: float, **_: str | int) -> None:
        if step := _JAX_STEPS.get(event):
            with self._lock:
                self._spans[threading.get_ident(), step].append((start_time, end_time))


def profile_table(record: dict[str, Any]) -> Table:
    total, others = record["total"], record["in_other_threads"]
    steps = record["steps"] | {"total": total}
    return Table(
        "Where the time went:",
        ["step", "seconds", "share"],
        [[step, f"{seconds:.1f}", f"{seconds / total:.0%}"] for step, seconds in steps.items()],
        key=(
            f"Meanwhile, other threads traced for {others['tracing']:.1f} s and compiled for "
            f"{others['compiling']:.1f} s.",
            f"This process left {record['idle_core_seconds'] / (record['cores'] * total):.0%} of "
            "the cores' time unused.",
        ),
    )


def _covered(spans: list[Span], *, since: float) -> float:
    """The seconds that lie within at least one of the spans."""
    seconds, reached = 0.0, since
    for start, end in sorted(spans):
        if end > reached:
            seconds += end - max(start, reached)
            reached = end
    return seconds
