"""The public facts that a method is given before any block."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax

from pcmc.config.schema import Privacy
from pcmc.core.estimators.completion.leading_direction import Eigensolver
from pcmc.core.estimators.interface import Observation
from pcmc.core.privacy.mechanism import Quantiser
from pcmc.core.realization.block import Sizes
from pcmc.core.realization.detection import Fusion, FusionRule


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
    fusion: FusionRule = "average"
    # Of each real number that an AP sends; None is floating point.
    bits: int | None = None
    # A declared L, in the samples' units. None: the paper's, from every AP's gains.
    bound: float | None = None
    # True if pilots are equal or orthogonal, and no link is too strong for the plain solves.
    moderate_snr: bool = False
    detection_noise_std: float = 0
    # With `estimation.tracking`, how many of the slots' modes are worth estimating.
    mode_count: int | None = None

    @property
    def quantiser(self) -> Quantiser | None:
        return Quantiser(self.sizes.aps, self.bits) if self.bits else None

    @property
    def detection(self) -> Fusion:
        return Fusion(self.fusion, self.bits, self.detection_noise_std)

    @property
    def expanded_sizes(self) -> Sizes:
        """Those of the static system that a tracking method solves, in which a mode is a user."""
        return self.sizes._replace(users=self.sizes.users * (self.mode_count or 1))

    def normal_equations(self) -> dict[str, int]:
        """The size of the LMMSE equations from many known slots."""
        sizes = self.expanded_sizes
        if self.shapes.correlation is None:
            return sizes.per_pair_of_users()
        return {"APs × (users × antennas)²": sizes.aps * (sizes.users * sizes.antennas) ** 2}

    def with_data_slots(self, data_slots: int) -> Observation:
        """The shapes of a block of another length."""
        slots = self.sizes.pilot_slots + data_slots
        return self.shapes.map_slots(
            lambda x: jax.ShapeDtypeStruct((*x.shape[:-1], slots), x.dtype)
        )
