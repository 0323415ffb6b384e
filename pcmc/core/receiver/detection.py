"""Local detection statistics D̂_m. They are sent without noise, and averaged."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from pcmc.core.model.switches import chain_selectors, count_chains
from pcmc.core.numerics import safe
from pcmc.core.numerics.checks import Scalar, checked
from pcmc.core.numerics.lapack import solve_hermitian
from pcmc.core.numerics.planes import summed_product
from pcmc.core.numerics.ranges import COUNT, NON_NEGATIVE
from pcmc.core.numerics.ridge import whitening
from pcmc.core.numerics.solves import pseudo_inverse
from pcmc.core.numerics.split import Split, dot, inner
from pcmc.core.numerics.xla_barriers import materialise
from pcmc.core.receiver.likelihood import noise_floor


class Detector(NamedTuple):
    """D̂_m as its two factors, because the sum over APs is cheaper than its terms."""

    combiner: Complex[Array, "aps users antennas *data"]
    samples: Complex[Array, "aps antennas data"]

    def per_ap(self) -> Complex[Array, "aps users data"]:
        if self.combiner.ndim == 3:
            return self.combiner @ self.samples
        weights, samples = Split.of(jnp.moveaxis(self.combiner, 2, 0)), Split.of(self.samples)
        return inner(weights.conj(), samples.map(lambda x: x.swapaxes(0, 1)[:, :, None])).joined()

    def summed(self) -> Complex[Array, "users data"]:
        if self.combiner.ndim == 3:
            return summed_product(self.combiner, self.samples)
        return self.per_ap().sum(0)


@checked()
def detect_zero_forcing(
    data: Complex[Array, "aps antennas data"], channel: Complex[Array, "aps antennas users"]
) -> Complex[Array, "aps users data"]:
    """Each AP's statistics D̂_m = Ĥ_m† X̂_{m,d}, without singular values below 1e-4·‖Ĥ_m‖_F.

    Args:
        data: Complex, (aps, antennas, data): the data slots of a completed X̂, in any unit.
        channel: Ĥ, complex, (aps, antennas, users), in the same unit.

    Returns:
        Soft symbols, (aps, users, data).

    Examples:
        >>> import numpy as np, pcmc
        >>> soft = pcmc.detect_zero_forcing(np.full((3, 2, 7), 2j), np.full((3, 2, 1), 2 + 0j))
        >>> np.allclose(soft, 1j)
        True
    """
    return zero_forcing_detector(data, channel).per_ap()


def zero_forcing_detector(data: Array, channel: Array) -> Detector:
    return Detector(pseudo_inverse(channel), data)


@checked(noise_variance=NON_NEGATIVE, rf_chains=COUNT)
def detect_lmmse(
    data: Complex[Array, "aps antennas data"],
    mask: Bool[Array, "aps antennas data"],
    channel: Complex[Array, "aps antennas users"] | Complex[Array, "aps antennas users data"],
    *,
    noise_variance: Scalar,
    rf_chains: int | None = None,
) -> Complex[Array, "aps users data"]:
    """Each AP's statistics D̂_m[t] = (FᴴF + σ²I)⁻¹Fᴴy, with F the rows of Ĥ_m that slot t observes.

    Args:
        data: Complex, (aps, antennas, data): the data slots of y, in any unit of amplitude.
        mask: Boolean, (aps, antennas, data); true where an antenna was sampled.
        channel: Ĥ, complex, (aps, antennas, users), in the units of `data`. It may have a last
            axis of data slots.
        noise_variance: σ², in the units of |data|².
        rf_chains: The most antennas that any slot observes (static); it only saves work.

    Returns:
        Soft symbols, (aps, users, data).

    Examples:
        >>> import jax, numpy as np, pcmc
        >>> y, mask = np.ones((3, 2, 8), complex), np.ones((3, 2, 8), bool)
        >>> np.allclose(pcmc.detect_lmmse(y, mask, y[..., :1], noise_variance=2), 0.5)
        True
    """
    chains = count_chains(mask, rf_chains)
    return lmmse_detector(data, mask, channel, noise_variance, chains).per_ap()


def lmmse_detector(
    data: Array, mask: Array, channel: Array, noise_variance: Scalar, chains: int
) -> Detector:
    unit = safe.magnitude(channel, tuple(range(1, channel.ndim))).reshape(-1, 1, 1)
    channel = safe.rescale_first(channel, 1 / unit)
    weighted = whiten(
        safe.rescale(data, 1 / unit),
        mask,
        channel,
        safe.in_squared_units(noise_variance, unit),
        chains,
    )
    return Detector(channel.conj().swapaxes(1, 2), weighted)


@functools.partial(jax.jit, static_argnames="chains")
def whiten(data: Array, mask: Array, channel: Array, noise_variance: Array, chains: int) -> Array:
    """Cᵀ(FFᴴ + σ²I)⁻¹C y in every slot: a solve of size N_r, where the paper's has size K."""
    selectors = chain_selectors(mask, chains)
    level = jnp.sqrt(jnp.maximum(noise_variance[:, 0], jnp.finfo(data.dtype).eps ** 2))
    on = selectors.astype(level.dtype)
    if channel.ndim == 4:
        links = Split.of(channel.transpose(1, 2, 0, 3)[:, None])
        rows = links.map(lambda part: dot(jnp.moveaxis(on, 2, 0)[:, :, None], part))
        factor = whitening(rows.joined(), level)
    else:
        factor = _static_whitening(mask, selectors, channel, level)
    samples = jnp.sum(jnp.where(selectors, data, 0), axis=2)
    solution = jnp.sum(factor.conj() * jnp.sum(factor * samples, axis=1)[:, None], axis=0)
    return Split.of(solution[:, :, None]).map(lambda part: dot(on, part)).joined()


def _static_whitening(
    mask: Array, selectors: Bool[Array, "chains aps antennas slots"], channel: Array, level: Array
) -> Complex[Array, "chains chains aps slots"]:
    chains, aps, antennas, slots = selectors.shape
    # Row 0 stands for a chain that is not connected.
    rows = jnp.pad(channel, ((0, 0), (1, 0), (0, 0))).transpose(2, 0, 1)
    if 2**antennas >= slots:
        row = jnp.sum(selectors * jnp.arange(1, antennas + 1)[:, None], axis=2, dtype=jnp.int32)
        return whitening(jnp.take_along_axis(rows[None], row[:, None], axis=3), level)
    # There are fewer ways to set the switches than slots.
    subsets = [
        [n + 1 for n in range(antennas) if code >> n & 1] + [0] * chains
        for code in range(2**antennas)
    ]
    settings = np.array([subset[:chains] for subset in subsets]).T
    table = whitening(rows[:, :, settings].transpose(2, 0, 1, 3), level)
    setting = jnp.sum(mask * 2 ** jnp.arange(antennas)[:, None], axis=1, dtype=jnp.int32)
    table, places = materialise((table, setting + jnp.arange(aps)[:, None] * len(settings.T)))
    return jnp.stack(
        [x.at[places].get(mode="promise_in_bounds") for x in table.reshape(chains**2, -1)]
    ).reshape(chains, chains, aps, slots)


def decode_broadcast(
    pilot_rows: Complex[Array, "pilot_slots slots"], pilots: Complex[Array, "users pilot_slots"]
) -> Complex[Array, "users data"]:
    """Symbols from the broadcast alone, by regressing its data slots on its pilot slots."""
    length = pilots.shape[1]
    return pilots @ pseudo_inverse(pilot_rows[:, :length]) @ pilot_rows[:, length:]


def centralized_terms(
    data: Complex[Array, "aps antennas data"],
    mask: Bool[Array, "aps antennas data"],
    channel: Complex[Array, "aps antennas users *data"],
    error: Float[Array, "aps antennas users *data"],
    noise_variance: Scalar,
) -> Complex[Array, "aps users data"]:
    """Each AP's term of the unbiased LMMSE symbols. The estimate's `error` counts as noise."""
    least = noise_floor(error.dtype) * safe.power(channel).sum(2)
    scale = safe.divide(1.0, safe.root(jnp.maximum(noise_variance + error.sum(2), least)))
    rows, observed = safe.rescale(channel, scale[:, :, None]), mask.astype(error.dtype)
    samples = jnp.where(mask, safe.rescale(data, scale.reshape(*data.shape[:2], -1)), 0)
    if channel.ndim == 3:
        pairs = rows.conj()[..., None] * rows[..., None, :]
        grams = jnp.einsum("mnt,mnij->tij", observed, pairs)
        matched = jnp.einsum("mnk,mnt->mkt", rows.conj(), samples)
    else:
        grams = jnp.einsum("mnit,mnjt->tij", rows.conj(), safe.rescale(rows, observed[:, :, None]))
        matched = jnp.sum(rows.conj() * samples[:, :, None], axis=1)
    identity = jnp.broadcast_to(jnp.eye(grams.shape[1], dtype=grams.dtype), grams.shape)
    inverses = solve_hermitian(grams + identity, identity)
    gain = jnp.einsum("tij,tji->it", inverses, grams).real
    return safe.rescale(jnp.einsum("tij,mjt->mit", inverses, matched), safe.divide(1.0, gain))
