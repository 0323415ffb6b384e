"""What a method is given: public facts beforehand, and then one block at a time."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import jax
from jaxtyping import Array, Complex, Float, PRNGKeyArray, UInt32

from pcmc.config.schema import Privacy
from pcmc.estimators.completion.leading_direction import Eigensolver
from pcmc.estimators.interface import Observation
from pcmc.numerics.draws import WIDE_GENERATOR
from pcmc.privacy.mechanism import Quantiser


class Sizes(NamedTuple):
    """The dimensions of one block."""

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

    def per_user_and_sample(self) -> dict[str, int]:
        """The size of an array with an entry for every user and sample."""
        count = self.aps * self.users * self.rf_chains * self.slots
        return {"APs × users × RF chains × slots": count}

    def per_pair_of_users(self) -> dict[str, int]:
        """The size of the normal equations of every antenna."""
        return {"APs × users² × antennas": self.aps * self.users**2 * self.antennas}


@dataclass(frozen=True)
class Setup:
    """What is agreed before any AP has a sample. All of it is public."""

    name: str
    sizes: Sizes
    # The shapes and types of what the APs will see.
    shapes: Observation
    privacy: Privacy
    # The values of the config keys that this method brings.
    settings: Mapping[str, Any]
    eigensolver: Eigensolver
    # The samples' unit of amplitude, in the units in which a radius is configured.
    unit: float
    fusion: Literal["average", "likelihood"] = "average"
    # Of each real number that an AP sends; None is floating point.
    bits: int | None = None
    # A declared L, in the samples' units. None: the paper's, from every AP's gains.
    bound: float | None = None
    # True if pilots are equal or orthogonal, and no link is too strong for the plain solves.
    moderate_snr: bool = False

    @property
    def quantiser(self) -> Quantiser | None:
        return Quantiser(self.sizes.aps, self.bits) if self.bits else None

    def normal_equations(self) -> dict[str, int]:
        """The size of the LMMSE equations from many known slots."""
        sizes = self.sizes
        if self.shapes.correlation is None:
            return sizes.per_pair_of_users()
        return {"APs × (users × antennas)²": sizes.aps * (sizes.users * sizes.antennas) ** 2}

    def with_data_slots(self, data_slots: int) -> Observation:
        """The shapes of a block of another length."""
        shape = (*self.shapes.y.shape[:2], self.sizes.pilot_slots + data_slots)
        y, mask = (jax.ShapeDtypeStruct(shape, x.dtype) for x in (self.shapes.y, self.shapes.mask))
        return dataclasses.replace(self.shapes, y=y, mask=mask)  # type: ignore[arg-type]


class Block(NamedTuple):
    """One coherence block: what the APs see, and the truth where it is known."""

    # Two words, or four for noise in full double precision.
    key_data: UInt32[Array, " words"]
    observation: Observation
    # The paper computes L and the radius bound from these.
    true_gains: Float[Array, "aps users"]
    channel: Complex[Array, "aps antennas users"] | None = None
    symbols: Complex[Array, "users data"] | None = None

    @property
    def key(self) -> PRNGKeyArray:
        generator = "threefry2x32" if len(self.key_data) == 2 else WIDE_GENERATOR
        return jax.random.wrap_key_data(self.key_data, impl=generator)

    def shortened(self, data_slots: int) -> "Block":
        """The block with only its first data slots."""
        assert self.symbols is not None
        whole, end = self.observation, self.observation.pilots.shape[1] + data_slots
        observation = dataclasses.replace(whole, y=whole.y[..., :end], mask=whole.mask[..., :end])
        return self._replace(observation=observation, symbols=self.symbols[:, :data_slots])
