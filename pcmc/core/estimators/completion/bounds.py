"""The terms of the paper's error bounds. Their constants are unknown: compare slopes, not sizes."""

import math

import jax.numpy as jnp
from jaxtyping import Array

from pcmc.core.numerics import safe
from pcmc.core.numerics.checks import Scalar, checked, require
from pcmc.core.numerics.ranges import COUNT, NON_NEGATIVE, POSITIVE, UNLIMITED


@checked(
    aps=COUNT,
    antennas=COUNT,
    rf_chains=COUNT,
    slots=COUNT,
    iterations=COUNT,
    radius=NON_NEGATIVE,
    noise_std=NON_NEGATIVE,
    noise_variance=NON_NEGATIVE,
)
def fw_error_terms(
    *,
    aps: int,
    antennas: int,
    rf_chains: int,
    slots: int,
    iterations: int,
    radius: Scalar,
    noise_std: Scalar,
    noise_variance: Scalar,
) -> dict[str, Array]:
    """The terms of Theorem 3 of Xu, Wang, Zhu and You, arXiv 2101.10703, on X̂'s mean squared error.

    Their constants are unknown: compare slopes, not sizes.

    Args:
        aps: M.
        antennas: N_a, at each AP.
        rf_chains: N_r, at each AP.
        slots: τ_c, the length of a block.
        iterations: T.
        radius: The nuclear norm's bound, in the units of y. The theorem writes K for it.
        noise_std: μ, each AP's deviation, in the units of |y|².
        noise_variance: σ², in the units of |y|².

    Returns:
        Scalars named privacy, curvature, iterations, receiver_noise and generalization.

    Examples:
        >>> import pcmc
        >>> sizes = dict(aps=2, antennas=4, rf_chains=2, slots=25, iterations=5)
        >>> terms = pcmc.fw_error_terms(**sizes, radius=5, noise_std=1, noise_variance=1)
        >>> float(terms["curvature"])
        0.25
    """
    _check_chains(rf_chains, antennas)
    observed = aps * rf_chains * slots
    terms = {
        "privacy": 4 * radius / observed * safe.root(noise_std) * (aps * slots) ** 0.25,
        "curvature": radius**2 / observed,
        "iterations": radius**2 / (observed * iterations),
        "receiver_noise": 2 * noise_variance,
        "generalization": math.sqrt(iterations * (aps * antennas + slots) / observed),
    }
    return {name: jnp.asarray(term) for name, term in terms.items()}


@checked(
    aps=COUNT,
    antennas=COUNT,
    rf_chains=COUNT,
    slots=COUNT,
    rank=COUNT,
    bound=UNLIMITED,
    noise_std=NON_NEGATIVE,
    noise_variance=NON_NEGATIVE,
    gap=POSITIVE,
)
def svd_error_terms(
    *,
    aps: int,
    antennas: int,
    rf_chains: int,
    slots: int,
    rank: int,
    bound: Scalar,
    noise_std: Scalar,
    noise_variance: Scalar,
    gap: Scalar,
) -> dict[str, Array]:
    """The terms of Theorem 4 of Xu, Wang, Zhu and You, arXiv 2101.10703, on X̂'s RMS error.

    Their constants are unknown: compare slopes, not sizes.

    Args:
        aps: M.
        antennas: N_a, at each AP.
        rf_chains: N_r, at each AP.
        slots: τ_c, the length of a block.
        rank: K.
        bound: L, in the units of y.
        noise_std: ν, each AP's deviation, in the units of |y|².
        noise_variance: σ², in the units of |y|².
        gap: λ_K² − λ_{K+1}² > 0, the theorem's ω(·), in the units of |y|².

    Returns:
        Scalars named completion, receiver_noise and privacy.

    Examples:
        >>> import pcmc
        >>> sizes = dict(aps=4, antennas=4, rf_chains=2, slots=25, rank=1)
        >>> terms = pcmc.svd_error_terms(**sizes, bound=1, noise_std=1, noise_variance=1, gap=8)
        >>> float(terms["privacy"])
        0.25
    """
    _check_chains(rf_chains, antennas)
    noise_power = rank * antennas * rf_chains * math.log(slots) * noise_variance
    terms = {
        "completion": bound * (rank**2 * aps * antennas**3 / (rf_chains**2 * slots**3)) ** 0.25,
        "receiver_noise": safe.root(noise_power / slots) / rf_chains,
        "privacy": math.sqrt(antennas * rank * aps) * bound * (noise_std / gap) / rf_chains,
    }
    return {name: jnp.asarray(term) for name, term in terms.items()}


def _check_chains(rf_chains: int, antennas: int) -> None:
    require(rf_chains <= antennas, f"`rf_chains` is {rf_chains}, more than {antennas} `antennas`")
