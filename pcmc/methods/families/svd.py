"""What the methods that release one Gram matrix share."""

from collections.abc import Callable
from typing import Literal

from jaxtyping import Array

from pcmc.attack.readings import Eavesdropper
from pcmc.estimators.completion import svd
from pcmc.estimators.completion.shared import Completion
from pcmc.methods.base import Block, Inputs, Method, Parameters
from pcmc.numerics.planes import Planes
from pcmc.privacy.mechanism import Quantiser

Solver = Literal["exact", "lanczos"]


class SvdFamily(Method):
    detects_by_lmmse = False

    @property
    def solver(self) -> Solver:
        return "exact" if self.setup.eigensolver == "exact" else "lanczos"

    def inputs(self, parameters: Parameters) -> Inputs:
        return {"noise": self.guarantee(parameters).noise}

    @staticmethod
    def reals(users: int, pilot_slots: int, data_slots: int, rounds: int) -> tuple[int, int]:
        slots = pilot_slots + data_slots
        return slots**2, 2 * slots * users

    def operations(self, parameters: Parameters) -> int:
        return 4 * self.sizes.aps * self.sizes.antennas * self.sizes.slots**2

    def effort(self) -> float:
        return 2 * self.sizes.users


def truncate(
    block: Block,
    y: Array,
    message: Callable[[Array], Planes],
    deviation: Array,
    eavesdropper: Eavesdropper | None,
    solver: Solver,
    quantiser: Quantiser | None,
) -> Completion:
    """`message` gives the rows whose Gram matrix each AP sends."""
    trimmed, share = svd.trim(y, block.seen.mask)
    users, length = block.seen.pilots.shape
    return svd.complete(
        block.key,
        trimmed,
        share,
        message(trimmed),
        deviation,
        users,
        solver,
        pilot_slots=length,
        listen=eavesdropper and eavesdropper.listen_to_grams(),
        quantiser=quantiser,
    )
