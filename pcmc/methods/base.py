"""What a method declares. The rest of pcmc uses these declarations, and never a method's name."""

import abc
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple, Protocol, TypeAlias

import jax
import numpy as np
from jaxtyping import Array, Complex, Float, PRNGKeyArray, UInt32

from pcmc.attack.readings import Eavesdropper, Readings
from pcmc.config.schema import Detection, Feedback, FrankWolfe, Privacy, Quantisation, Vote
from pcmc.estimators.completion.leading_direction import Eigensolver
from pcmc.estimators.interface import Estimate, Observation
from pcmc.methods.traffic import Fronthaul, detection_bytes, sent_bytes
from pcmc.model.signals import Modulation, decide
from pcmc.numerics.draws import WIDE_GENERATOR
from pcmc.privacy.guarantee import SILENT, Guarantee
from pcmc.privacy.mechanism import Quantiser
from pcmc.receiver.detection import Detector

# own_pilots: no two users share a pilot. symbols: the true payload, which only a simulation has.
Need = Literal["gains", "noise", "own_pilots", "symbols"]
# A kernel's traced numbers, by name. Sweeping one of them compiles nothing anew.
Inputs: TypeAlias = dict[str, Any]


class Sizes(NamedTuple):
    aps: int
    antennas: int
    # As declared, never as counted from the masks.
    rf_chains: int
    users: int
    pilot_slots: int
    data_slots: int

    @property
    def slots(self) -> int:
        return self.pilot_slots + self.data_slots

    def arrays(self) -> dict[str, int]:
        """The entries of the large arrays that every method has."""
        links = self.aps * self.users
        return {
            "APs × users × slots": links * self.slots,
            "APs × users² × antennas": links * self.users * self.antennas,
            "APs × RF chains² × slots": self.aps * self.rf_chains**2 * self.slots,
        }

    def edges(self) -> dict[str, int]:
        """The size of an array with an entry for every user and sample."""
        count = self.aps * self.users * self.rf_chains * self.slots
        return {"APs × users × RF chains × slots": count}


@dataclass(frozen=True)
class Setup:
    """What is agreed before any AP has a sample. All of it is public."""

    sizes: Sizes
    # The shapes and types of what the APs will see.
    shapes: Observation
    privacy: Privacy
    fw: FrankWolfe
    vote: Vote
    eigensolver: Eigensolver
    # The samples' unit of amplitude, in the units in which a radius is configured.
    unit: float
    # A declared L, in the samples' units. None: the paper's, from every AP's gains.
    bound: float | None = None
    feedback: Feedback = field(default_factory=Feedback)
    detection: Detection = field(default_factory=Detection)
    fronthaul: Quantisation = field(default_factory=Quantisation)
    # True if pilots are equal or orthogonal, and no link is too strong for the plain solves.
    moderate_snr: bool = False


class Parameters(NamedTuple):
    """A method's free parameters, as the store keeps them."""

    rounds: int = 1
    radius_ratio: float = 0.0
    step_sizes: tuple[float, ...] | None = None

    @classmethod
    def from_json(cls, fields: list[Any]) -> "Parameters":
        rounds, ratio, steps = fields
        return cls(rounds, ratio, steps and tuple(steps))


class Block(NamedTuple):
    """One coherence block: what the APs see, and the truth where it is known."""

    # Two words, or four for noise in full double precision.
    key_data: UInt32[Array, " words"]
    seen: Observation
    # The paper computes L and the radius bound from the true gains.
    gains: Float[Array, "aps users"]
    channel: Complex[Array, "aps antennas users"] | None = None
    symbols: Complex[Array, "users data"] | None = None

    @property
    def key(self) -> PRNGKeyArray:
        generator = "threefry2x32" if len(self.key_data) == 2 else WIDE_GENERATOR
        return jax.random.wrap_key_data(self.key_data, impl=generator)


class Transcript(NamedTuple):
    """What comes of one block."""

    estimate: Estimate
    # None: the paper's LMMSE detector.
    detector: Detector | None = None
    # What the eavesdropper, if there is one, read off the messages.
    readings: Readings | None = None
    # The first slots' symbols, as far as the estimate took them for known. None: the pilots.
    known: Complex[Array, "users known_slots"] | None = None
    # The error variance of each entry of the channel, where the method has its own view of it.
    error: Float[Array, "aps antennas users"] | None = None
    # True if the private symbols are decisions already, which scaling could only spoil.
    decided: bool = False

    def private_decisions(self, modulation: Modulation) -> Complex[Array, "users data"]:
        """Not finite if the private symbols are not."""
        soft = self.estimate.private_symbols
        assert soft is not None
        return soft if self.decided else decide(soft, modulation) + 0 * soft


@dataclass(frozen=True)
class Kernel:
    """`function(block, inputs, eavesdropper, *static)`. Equal kernels share one compilation."""

    function: Callable[..., Transcript]
    static: tuple[Hashable, ...] = ()

    @jax.default_matmul_precision("highest")
    def __call__(
        self, block: Block, inputs: Inputs, eavesdropper: Eavesdropper | None = None
    ) -> Transcript:
        return self.function(block, inputs, eavesdropper, *self.static)


class Tuner(Protocol):
    """The engine's help with a search. It uses realizations that are never scored."""

    def race(self, candidates: list[Parameters]) -> Parameters:
        """The candidate with the lowest NMSE."""

    def descend(
        self,
        kernel: Kernel,
        inputs: Inputs,
        apply: Callable[[Inputs, Inputs], Inputs],
        start: Inputs,
        steps: int,
    ) -> Inputs:
        """Variables that lower the NMSE of the kernel on `apply(inputs, variables)`."""

    def better(self, first: Parameters, second: Parameters) -> Parameters:
        """The one with the lower NMSE, on realizations that neither has seen."""


class Method(abc.ABC):
    """A method at one setup. The defaults are those of one that sends nothing."""

    name: str
    # Colour, marker and line. Private methods are solid, their noiseless twins dashed, and
    # those that send nothing dotted.
    look: ClassVar[tuple[str, str, str]]
    needs: frozenset[Need] = frozenset()
    # The config keys that change its results, beyond those that shape the realizations.
    reads: tuple[str, ...] = ()
    # Why its results changed, oldest first. Each entry is a revision: stored scores from before
    # it are kept, and computed again.
    changes: ClassVar[tuple[str, ...]] = ()
    # False if its kernel brings a detector of its own.
    detects_by_lmmse: ClassVar[bool] = True
    # True if rare blocks, which a run may not meet at all, can carry its pooled NMSE.
    fails_rarely: ClassVar[bool] = False
    # What its estimate is made from. Rates need to know: see docs/rates.md.
    basis: ClassVar[Literal["pilot_mmse", "pilots", "payload"]] = "payload"

    def __init__(self, setup: Setup) -> None:
        self.setup, self.sizes = setup, setup.sizes

    @property
    def bits(self) -> int | None:
        """Of each real number that an AP sends; None is floating point."""
        fronthaul = self.setup.fronthaul
        return None if self.name in fronthaul.unquantised else fronthaul.bits

    @property
    def quantiser(self) -> Quantiser | None:
        """For its channel-estimation messages."""
        return Quantiser(self.sizes.aps, self.bits) if self.bits else None

    @abc.abstractmethod
    def kernel(self) -> Kernel: ...

    def fingerprint(self) -> str | None:
        """Identifies a computation that `changes` does not vouch for."""
        return None

    def default(self) -> Parameters:
        """The parameters where there is no true channel to search on."""
        return Parameters()

    def search(self, tuner: Tuner) -> Parameters:
        return self.default()

    def search_length(self) -> int:
        """About how many realizations the search takes."""
        return 0

    def inputs(self, parameters: Parameters) -> Inputs:
        return {}

    def check_length(self, data_slots: int) -> None:  # noqa: B027
        """Refuse now if it cannot also run on a block of this length."""

    def inputs_for_each_half(self, parameters: Parameters) -> Inputs:
        """For one of two runs that share the budget, which compose to √2 times the sensitivity."""
        return {
            name: 2**0.5 * value if name in ("noise", "noise_std") else value
            for name, value in self.inputs(parameters).items()
        }

    def guarantee(self, parameters: Parameters) -> Guarantee:
        return SILENT

    @staticmethod
    def reals(users: int, pilot_slots: int, data_slots: int, rounds: int) -> tuple[int, int]:
        """The real numbers that an AP sends and receives for channel estimation."""
        return 0, 0

    @classmethod
    def message_bytes(
        cls, sizes: tuple[int, int, int], rounds: int, modulation: Modulation, bits: int | None
    ) -> tuple[int, int]:
        """Up and down, for (users, pilot slots, data slots). The broadcast is floating point."""
        uplink, downlink = cls.reals(*sizes, rounds)
        return sent_bytes(uplink, bits, scales=rounds), sent_bytes(downlink, None)

    def message_slots(self, parameters: Parameters) -> int:
        """The data slots that its messages are about."""
        return self.sizes.data_slots

    def fronthaul(self, parameters: Parameters) -> Fronthaul | None:
        sizes = (self.sizes.users, self.sizes.pilot_slots, self.message_slots(parameters))
        modulation = self.setup.shapes.modulation
        messages = self.message_bytes(sizes, parameters.rounds, modulation, self.bits)
        return Fronthaul(*messages, self.detection_bytes())

    def detection_bytes(self) -> int:
        setup, symbols = self.setup, self.sizes.users * self.sizes.data_slots
        return detection_bytes(symbols, setup.detection.fusion, setup.shapes.modulation, self.bits)

    def noise_to_signal(self, parameters: Parameters, snr: np.ndarray) -> float | None:
        """Above 1, the privacy noise drowns the signal. `snr` is APs × users."""
        return None

    def describe(self, parameters: Parameters, snr: np.ndarray) -> dict[str, Any]:
        """The chosen parameters, for run.json."""
        return {}

    def arrays(self) -> dict[str, int]:
        """The entries of its largest arrays, by what they are a product of."""
        return {}

    def largest_array(self) -> int:
        sizes = self.sizes
        block, gram = sizes.aps * sizes.antennas * sizes.slots, sizes.slots**2
        return max(block, gram, *(sizes.arrays() | self.arrays()).values())

    def operations(self, parameters: Parameters) -> int:
        """The textbook count of floating-point operations, for the benchmarks."""
        sizes = self.sizes
        return 16 * sizes.aps * sizes.antennas * sizes.users * sizes.slots

    def effort(self) -> float:
        """Rough time per AP and slot, in Frank-Wolfe rounds, for estimates of a run's length."""
        return self.sizes.users
