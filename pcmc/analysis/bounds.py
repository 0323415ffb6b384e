"""The terms of the paper's error bounds. Their constants are unknown: compare slopes, not sizes."""

import math

import jax.numpy as jnp
from jaxtyping import Array

from pcmc.numerics import safe
from pcmc.numerics.checks import Scalar, checked


@checked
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
    """Theorem 3, on the mean squared error of X̂. `radius` stands where the theorem writes K."""
    observed = aps * rf_chains * slots
    terms = {
        "privacy": 4 * radius / observed * safe.root(noise_std) * (aps * slots) ** 0.25,
        "curvature": radius**2 / observed,
        "iterations": radius**2 / (observed * iterations),
        "receiver_noise": 2 * noise_variance,
        "generalization": math.sqrt(iterations * (aps * antennas + slots) / observed),
    }
    return {name: jnp.asarray(term) for name, term in terms.items()}


@checked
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
    """Theorem 4, on the root mean squared error of X̂. `gap` is λ_K² − λ_{K+1}², its ω(·)."""
    noise_power = rank * antennas * rf_chains * math.log(slots) * noise_variance
    terms = {
        "completion": bound * (rank**2 * aps * antennas**3 / (rf_chains**2 * slots**3)) ** 0.25,
        "receiver_noise": safe.root(noise_power / slots) / rf_chains,
        "privacy": math.sqrt(antennas * rank * aps) * bound * (noise_std / gap) / rf_chains,
    }
    return {name: jnp.asarray(term) for name, term in terms.items()}
