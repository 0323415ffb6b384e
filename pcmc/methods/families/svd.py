"""What the methods that release one Gram matrix share."""

from collections.abc import Callable
from typing import Literal

from jaxtyping import Array, PRNGKeyArray

from pcmc.core.estimators.completion import svd
from pcmc.core.estimators.completion.shared import Completion
from pcmc.core.estimators.interface import Observation
from pcmc.core.numerics.planes import Planes
from pcmc.core.privacy.mechanism import Quantiser
from pcmc.core.realization.messages import MessageSizes
from pcmc.methods.contract import Cost, Method, Parameters
from pcmc.methods.traffic import FLOAT_BITS

Solver = Literal["exact", "lanczos"]


class SvdFamily(Method):
    @property
    def solver(self) -> Solver:
        return "exact" if self.setup.eigensolver == "exact" else "lanczos"

    def message_sizes(self, parameters: Parameters) -> MessageSizes:
        """A Gram matrix goes up, and a basis comes down."""
        slots, users = self.setup.sizes.slots, self.setup.sizes.users
        return MessageSizes(slots**2, FLOAT_BITS * 2 * slots * users, parameters.rounds)

    def cost(self) -> Cost:
        return Cost(effort=2 * self.setup.sizes.users)


def truncate(
    key: PRNGKeyArray,
    observation: Observation,
    y: Array,
    message: Callable[[Array], Planes],
    deviation: Array,
    solver: Solver,
    quantiser: Quantiser | None,
) -> Completion:
    """Algorithm 2 on `y`, where `message` gives the rows whose Gram matrix each AP sends."""
    trimmed, share = svd.trim(y, observation.mask)
    users, length = observation.pilots.shape
    return svd.complete(
        key,
        trimmed,
        share,
        sent=message(trimmed),
        deviation=deviation,
        rank=users,
        solver=solver,
        pilot_slots=length,
        quantiser=quantiser,
    )
