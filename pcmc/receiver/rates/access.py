"""Who gets which pilot, which APs and what power. All of it follows the gains alone."""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from pcmc.numerics import safe
from pcmc.numerics.checks import Scalar, checked, require_count
from pcmc.receiver.rates.bounds import Terms
from pcmc.receiver.rates.combining import Powers, neighbours

_MAX_MIN_STEPS = 2000


def masters(gains: Float[Array, "aps users"]) -> Bool[Array, "aps users"]:
    return jnp.arange(len(gains))[:, None] == gains.argmax(0)


@checked
def assign_pilots(gains: Float[Array, "aps users"], length: int) -> Int[Array, " users"]:
    """Greedy pilot assignment (Demir, Björnson and Sanguinetti, 2021).

    The first users take one pilot each. Each later one takes t = argmin_t Σ_{i on t} β_{m,i}, at
    its own strongest AP m.

    Args:
        gains: β, (aps, users), linear, in any unit.
        length: τ_p (static): how many orthogonal pilots there are.

    Returns:
        Each user's pilot, (users,), from 0. `dft_pilots(length)[result]` are the sequences.

    Example:
        >>> import pcmc
        >>> pcmc.assign_pilots([[9.0, 1.0, 8.0], [1.0, 9.0, 1.0]], 2).tolist()
        [0, 1, 1]
    """
    require_count("length", length)

    def join(loads: Array, user: tuple[Array, Array]) -> tuple[Array, Array]:
        number, own = user
        pilot = jnp.where(number < length, number, loads[own.argmax()].argmin())
        return loads.at[:, pilot].add(own), pilot

    empty = jnp.zeros((len(gains), length), gains.dtype)
    return lax.scan(join, empty, (jnp.arange(gains.shape[1]), gains.T))[1]


@checked
def dynamic_clusters(
    gains: Float[Array, "aps users"], pilot_indices: Int[Array, " users"]
) -> Bool[Array, "aps users"]:
    """User-centric clusters (Demir, Björnson and Sanguinetti, 2021).

    AP m serves user k if m = argmax_l β_lk, or if k = argmax_i β_mi among the users on k's pilot.

    Args:
        gains: β, (aps, users), linear, in any unit.
        pilot_indices: Each user's pilot, (users,).

    Returns:
        Boolean, (aps, users); true where the AP serves the user.

    Example:
        >>> import pcmc
        >>> pcmc.dynamic_clusters([[9.0, 1.0], [1.0, 9.0]], [0, 0]).tolist()
        [[True, False], [False, True]]
    """
    shared = pilot_indices[:, None] == pilot_indices
    strongest = jnp.where(shared, gains[:, None], -1).argmax(2)
    return masters(gains) | (strongest == jnp.arange(len(shared)))


@checked
def fractional_powers(
    gains: Float[Array, "aps users"],
    *,
    serving: Bool[Array, "aps users"] | None = None,
    exponent: Scalar = -0.5,
) -> Float[Array, " users"]:
    """Fractional power control: q_k = g_k^ν / max_i g_i^ν, with g_k the gain over k's APs.

    The maximum is over the users that share an AP with k.

    Args:
        gains: β, (aps, users), linear, in any unit.
        serving: Boolean, (aps, users); true where the AP serves the user. Default: all.
        exponent: ν. Below zero it favours weak users.

    Returns:
        Shares of the full power, (users,).

    Example:
        >>> import pcmc
        >>> pcmc.fractional_powers([[1.0, 4.0]]).round(3).tolist()
        [1.0, 0.5]
    """
    serving = jnp.ones(gains.shape, bool) if serving is None else serving
    total = jnp.sum(gains * serving, axis=0) / safe.magnitude(gains)
    wanted = jnp.where(total > 0, jnp.where(total > 0, total, 1) ** exponent, 0)
    return safe.divide(wanted, jnp.max(neighbours(serving) * wanted, axis=1))


@jax.jit
def equalise(terms: Terms, tolerance: Scalar) -> Powers:
    """The powers, of at most 1, that give all users one SINR. One that is not heard gets none."""
    heard = terms.gain > 0

    def step(powers: Array, _: None) -> tuple[Array, None]:
        ratios = terms.ratios(powers)
        settled = ratios.max() - jnp.min(ratios, initial=jnp.inf, where=heard) <= tolerance
        needed = safe.divide(terms.interference @ powers + terms.noise, terms.gain)
        return jnp.where(settled, powers, safe.divide(needed, needed.max())), None

    return lax.scan(step, jnp.ones_like(terms.gain), length=_MAX_MIN_STEPS)[0]
