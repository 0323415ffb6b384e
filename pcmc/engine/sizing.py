"""How many realizations run at once, on how many devices."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pcmc import machine
from pcmc.errors import InputError
from pcmc.plan.simulation import Simulation

_LOOPED_BATCH, _LOOPED_BYTES = 16, 2**25
_MOST_VECTORIZED, _PROBE = 8192, 4
# The rest is for solver workspaces, fragmentation and the next batch's draws.
_DEVICE_SHARE = 0.4
_MEMORY_IF_UNKNOWN = 2**30
# On a CPU, beside XLA's account: two batches in flight, their copies on the host, the compiler.
_HOST_FACTOR, _HOST_RESERVE = 1.5, 2**28
# No built-in kernel needs this much for each entry of its largest array.
_BYTES_PER_ENTRY = 1000


class Spread(NamedTuple):
    devices: int
    per_device: int

    @property
    def size(self) -> int:
        return self.devices * self.per_device

    def places(self) -> np.ndarray:
        """Deal realizations to the devices in turn, so that a short batch is shared evenly."""
        return np.arange(self.size).reshape(self.devices, -1).T.ravel()

    def deal(self, count: int) -> tuple[np.ndarray, np.ndarray]:
        """For each place, whether it is wanted, and which of `count` realizations fills it."""
        dealt = np.argsort(self.places())
        return dealt < count, np.minimum(dealt, count - 1)

    def capped(self, size: int) -> "Spread":
        return Spread(self.devices, min(self.per_device, -(-size // self.devices)))

    def halved(self, *, shared_memory: bool) -> "Spread | None":
        """Fewer devices help only where they share one memory, as cores do."""
        if self.per_device > 1:
            return Spread(self.devices, self.per_device // 2)
        return Spread(self.devices // 2, 1) if shared_memory and self.devices > 1 else None

    def __str__(self) -> str:
        return f"on {self.devices} device{'s' * (self.devices > 1)} with batch_size={self.size}"


def device_memory(device: Any) -> int:
    return int((device.memory_stats() or {}).get("bytes_limit", _MEMORY_IF_UNKNOWN))


def too_large(simulation: Simulation, detail: str = "") -> InputError:
    return InputError(
        f"one realization of {simulation.name} does not fit in memory{detail}; lower "
        "system.num_aps or system.tau_d, or allow more memory"
    )


def choose_spread(
    simulation: Simulation,
    devices: list[Any],
    vectorize: bool,
    account: Callable[[Spread], int],
    tell: Callable[[str], None],
) -> Spread:
    """`account` compiles, and gives the bytes that a batch needs on each device."""
    count, sizes = len(devices), simulation.scene.sizes
    if simulation.batching.size != "auto":
        each = -(-simulation.batching.size // count)
    elif vectorize:
        needed = account(Spread(count, _PROBE)) / _PROBE
        fitting = int(_DEVICE_SHARE * device_memory(devices[0]) / needed)
        each = min(fitting, _MOST_VECTORIZED, -(-simulation.realizations // count))
    else:
        each = min(_LOOPED_BATCH, _LOOPED_BYTES // (8 * sizes.aps * sizes.antennas * sizes.slots))
    wanted = Spread(count, max(1, each))
    if devices[0].platform != "cpu":
        return wanted
    spread = _within_host_memory(simulation, wanted, account)
    if spread != wanted:
        tell(f"to fit in memory, {simulation.name} runs {spread}")
    return spread


def _within_host_memory(
    simulation: Simulation, spread: Spread, account: Callable[[Spread], int]
) -> Spread:
    """A container kills a process that takes too much, so this cannot be left to trial."""
    free = machine.free_memory()
    entries = max(simulation.method.largest_array(), simulation.scene.layout_entries)
    entries = max(entries, simulation.rating.entries if simulation.rating else 0)
    if _HOST_RESERVE + _BYTES_PER_ENTRY * entries * spread.size < free:
        return spread
    while (needed := _HOST_RESERVE + _HOST_FACTOR * account(spread) * spread.devices) > free:
        smaller = spread.halved(shared_memory=True)
        if smaller is None:
            sizes = (
                f"needs about {machine.gibibytes(needed)}, and {machine.gibibytes(free)} is free"
            )
            raise too_large(simulation, f": it {sizes}")
        spread = smaller
    return spread
