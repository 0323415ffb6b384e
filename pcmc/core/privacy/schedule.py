"""A fixed schedule for handing packets to the central processor, which hides their errors.

The APs check each packet, and have a failed one sent again. The processor then sees true packets at
fixed times, wherever the users are, unless one is late or a wrong one passes its check.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from pcmc.core.numerics import loops

# Candidates for Kingman's exponent θ. Each gives a valid bound, and the least is taken.
_EXPONENTS = np.geomspace(1e-4, 700, 20_000)


class Schedule(NamedTuple):
    """A `share` ρ of the blocks bring a new packet, which has a `delay` of D blocks to arrive."""

    share: float
    delay: int

    def overdue(self, is_lost: Bool[Array, "blocks users"]) -> Int[Array, "blocks users"]:
        """After each block, how many of a user's packets are due and have not arrived."""
        # The margin keeps a product such as 0.9·10 from falling short of a whole number.
        released = np.floor(self.share * np.arange(1, len(is_lost) + 1) + 1e-9).astype(np.int32)
        due = np.pad(released, (self.delay - 1, 0))[: len(released)]

        def send(arrived: Array, block: tuple[Array, Array]) -> tuple[Array, Array]:
            fails, released_so_far = block
            arrived = jnp.minimum(arrived + ~fails, released_so_far)
            return arrived, arrived

        none = jnp.zeros(is_lost.shape[1], jnp.int32)
        arrived = loops.scan(send, none, (is_lost, jnp.asarray(released)))[1]
        return jnp.maximum(due[:, None] - arrived, 0)

    def tolerated_failure(self, exponent: np.ndarray) -> np.ndarray:
        """The chance of failure p for which θ solves p·exp(θρ) + (1 − p)·exp(−θ(1 − ρ)) = 1."""
        return np.expm1(exponent * (1 - self.share)) / np.expm1(exponent)

    def lateness_bound(self, exponent: np.ndarray, blocks: float) -> np.ndarray:
        """Kingman's bound on any late packet, if blocks fail independently with at most that p.

        A late packet means a backlog above ρD − 1 in a queue that gains ρ in every block, and
        loses 1 in every block that no user fails.
        """
        return blocks * np.exp(-exponent * max(self.share * self.delay - 1, 0))

    def advantage_bound(
        self, failure: float, *, blocks: float, places: int, users: int, check_bits: int
    ) -> float:
        """A bound on the chance that the processor sees anything but the true packets on time.

        `failure` bounds the chance that a block fails for any user, as a mean over their places.
        By Markov's inequality, a place's own chance is above p with probability at most failure/p.
        """
        bad_place = places * failure / self.tolerated_failure(_EXPONENTS)
        late = self.lateness_bound(_EXPONENTS, blocks)
        undetected = blocks * users * failure * 2.0**-check_bits
        return min(1.0, float(np.min(bad_place + late)) + undetected)
