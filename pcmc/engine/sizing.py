"""How many realizations run at once, on how many devices."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from pcmc import machine
from pcmc.errors import InputError
from pcmc.plan.simulation import Simulation
from pcmc.wording import counted

_LOOPED_BATCH, _LOOPED_BYTES, _LOOPED_SUMS = 16, 2**25, 128
_ACCELERATOR_BATCHES = (512, 2048, 8192)
_MOST_VECTORIZED = _ACCELERATOR_BATCHES[-1]
_PROBES = (2, 4)
# The rest is for solver workspaces, fragmentation and the next batch's draws.
_DEVICE_SHARE = 0.4
_MEMORY_IF_UNKNOWN = 2**30
# On a CPU, beside XLA's account: two batches in flight, their copies on the host, the compiler.
_HOST_FACTOR, _HOST_RESERVE = 1.5, 2**28
# No built-in kernel needs this much for each entry of its largest array.
_BYTES_PER_ENTRY = 1000
# On an accelerator, few need more than this.
_USUAL_BYTES = 200


class BatchShape(NamedTuple):
    """How a batch is spread over devices."""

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

    def collect(self, results: Any, count: int) -> Any:
        """A dealt batch's results in the order of its realizations, without the padding."""
        places = self.places()[:count]
        return jax.tree.map(lambda values: values[places], results)

    def capped(self, size: int) -> "BatchShape":
        return BatchShape(self.devices, min(self.per_device, -(-size // self.devices)))

    def halved(self, *, shared_memory: bool) -> "BatchShape | None":
        """Fewer devices help only where they share one memory, as cores do."""
        if self.per_device > 1:
            return BatchShape(self.devices, self.per_device // 2)
        return BatchShape(self.devices // 2, 1) if shared_memory and self.devices > 1 else None

    def __str__(self) -> str:
        return f"on {counted(self.devices, 'device')} with batch_size={self.size}"


def device_memory(device: Any) -> int:
    return int((device.memory_stats() or {}).get("bytes_limit", _MEMORY_IF_UNKNOWN))


def is_out_of_memory(error: Exception) -> bool:
    text = str(error)
    return (
        isinstance(error, MemoryError)
        or "RESOURCE_EXHAUSTED" in text
        or "out of memory" in text.lower()
    )


def too_large(simulation: Simulation, detail: str = "") -> InputError:
    return InputError(
        f"one realization of {simulation.name} does not fit in memory{detail}; lower "
        "system.num_aps or system.tau_d, or allow more memory"
    )


def scoring_shape(
    simulation: Simulation,
    devices: list[Any],
    *,
    vectorize: bool,
    count: int,
    account: Callable[[BatchShape], int],
    tell: Callable[[str], None],
) -> BatchShape:
    """The batch for `count` realizations. `account` compiles, and gives its bytes on a device."""
    sizes, number = simulation.scene.sizes, len(devices)
    if simulation.may_stop_early:
        count = min(count, simulation.stop.check_every)
    if simulation.batching.size != "auto":
        each = -(-simulation.batching.size // number)
    elif vectorize:
        each = _vectorized(devices, count, account, _USUAL_BYTES * largest_array(simulation))
    else:
        entries = sizes.aps * sizes.antennas * sizes.slots + simulation.scene.layout_entries
        entries += simulation.scene.channel_entries
        each = min(_LOOPED_BATCH, _LOOPED_BYTES // (8 * entries))
    wanted = BatchShape(number, max(1, each))
    if devices[0].platform != "cpu":
        return wanted
    shape = _within_host_memory(simulation, wanted, account)
    if shape != wanted:
        tell(f"to fit in memory, {simulation.name} runs {shape}")
    return shape


def summing_shape(
    simulation: Simulation,
    devices: list[Any],
    *,
    vectorize: bool,
    count: int,
    account: Callable[[BatchShape], int],
) -> BatchShape:
    """The batch for sums over `count` realizations of one layout."""
    chosen = simulation.batching.size
    if chosen != "auto":
        shape = BatchShape(len(devices), -(-chosen // len(devices)))
        return shape.capped(count) if vectorize else shape
    if vectorize:
        return BatchShape(len(devices), _vectorized(devices, count, account))
    # A loop keeps nothing of a realization, and each call pays for `prepare` again.
    return BatchShape(len(devices), _LOOPED_SUMS)


def largest_array(simulation: Simulation) -> int:
    """The entries of the largest array of one realization."""
    sizes = simulation.scene.sizes
    shared = (sizes.aps * max(sizes.antennas, sizes.users) * sizes.slots, sizes.slots**2)
    scene = simulation.scene
    return max(
        *shared,
        scene.layout_entries,
        scene.channel_entries,
        *simulation.method.cost().arrays.values(),
    )


def _vectorized(
    devices: list[Any], count: int, account: Callable[[BatchShape], int], guess: int | None = None
) -> int:
    """Realizations for each device: as many as are wanted, or as fit.

    An account costs a compilation. So where the `guess` of one realization's bytes says that the
    wanted batch fits, that is tried at once.
    """
    room = _DEVICE_SHARE * device_memory(devices[0])
    wanted = _rounded(devices, count, _MOST_VECTORIZED)
    most = _MOST_VECTORIZED
    if guess is not None and guess * wanted <= room:
        if _bytes(account, devices, wanted) <= room:
            return wanted
        most = max(wanted - 1, 1)
    # Two sizes tell a realization's bytes from the fixed ones, such as cuBLAS's workspace.
    small, large = (_bytes(account, devices, size) for size in _PROBES)
    if large > room:
        return 1
    each = max(1, (large - small) / (_PROBES[1] - _PROBES[0]))
    fitting = _PROBES[1] + int((room - large) / each)
    return _rounded(devices, count, min(fitting, most))


def _bytes(account: Callable[[BatchShape], int], devices: list[Any], per_device: int) -> float:
    """Compiling can itself run out of memory, since XLA times its kernels on real buffers."""
    try:
        return account(BatchShape(len(devices), per_device))
    except (jax.errors.JaxRuntimeError, MemoryError) as error:
        if not is_out_of_memory(error):
            raise
        return math.inf


def _rounded(devices: list[Any], count: int, most: int) -> int:
    """Realizations for each device, of which no more than `most` fit."""
    if devices[0].platform == "cpu":
        return _evenly(count, most, len(devices))
    # An accelerator takes far longer to compile than to run padding, so runs share a few sizes.
    sizes = [size for size in _ACCELERATOR_BATCHES if size <= most]
    if not sizes:
        return 2 ** int(math.log2(most))
    return next((size for size in sizes if size * len(devices) >= count), sizes[-1])


def _evenly(count: int, most: int, devices: int) -> int:
    """Batches of equal size, so that none is mostly padding."""
    batches = -(-count // (most * devices))
    return -(-count // (batches * devices))


def _within_host_memory(
    simulation: Simulation, shape: BatchShape, account: Callable[[BatchShape], int]
) -> BatchShape:
    """A container kills a process that takes too much, so this cannot be left to trial."""
    free = machine.free_memory()
    if _HOST_RESERVE + _BYTES_PER_ENTRY * largest_array(simulation) * shape.size < free:
        return shape
    while (needed := _HOST_RESERVE + _HOST_FACTOR * account(shape) * shape.devices) > free:
        smaller = shape.halved(shared_memory=True)
        if smaller is None:
            sizes = (
                f"needs about {machine.gibibytes(needed)}, and {machine.gibibytes(free)} is free"
            )
            raise too_large(simulation, f": it {sizes}")
        shape = smaller
    return shape
