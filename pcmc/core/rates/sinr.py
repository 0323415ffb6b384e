"""SINRs as functions of the powers, and the powers that make them equal."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from pcmc.core.numerics import loops, safe
from pcmc.core.numerics.checks import Scalar
from pcmc.core.numerics.derivatives import variation
from pcmc.core.rates.combining import Powers

_MAX_MIN_STEPS = 2000


class SinrTerms(NamedTuple):
    """SINR_k = q_k·gain_k / (Σ_i q_i·interference_ki + noise_k)."""

    gain: Float[Array, " users"]
    interference: Float[Array, "users users"]
    noise: Float[Array, " users"]

    def ratios(self, powers: Powers) -> Float[Array, " users"]:
        return safe.divide(powers * self.gain, self.interference @ powers + self.noise)

    def rates(self, powers: Powers) -> Float[Array, " users"]:
        """The use-and-then-forget bound: the decoder knows only the mean gain."""
        return jnp.log2(1 + self.ratios(powers))


def equalise(
    terms: SinrTerms, tolerance: Scalar = 1e-9, load: Callable[[Array], Array] = jnp.max
) -> Powers:
    """The powers with a `load` of 1 that give all users one SINR. One not heard gets none."""
    is_heard = terms.gain > 0

    def step(powers: Array, _: None) -> tuple[Array, None]:
        ratios = terms.ratios(powers)
        settled = ratios.max() - jnp.min(ratios, initial=jnp.inf, where=is_heard) <= tolerance
        needed = safe.divide(terms.interference @ powers + terms.noise, terms.gain)
        moved = safe.divide(needed, load(needed))
        # The derivatives go on, since the powers may settle in fewer steps than they do.
        return jnp.where(settled, lax.stop_gradient(powers) + variation(moved), moved), None

    equal = jnp.ones_like(terms.gain)
    return loops.scan(step, safe.divide(equal, load(equal)), length=_MAX_MIN_STEPS)[0]
