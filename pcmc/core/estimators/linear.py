"""Least-squares and LMMSE channel estimates from known symbols."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float

from pcmc.core.estimators.interface import Observation
from pcmc.core.numerics import safe
from pcmc.core.numerics.checks import Scalar, checked, require_count
from pcmc.core.numerics.lapack import LARGE, for_each, solve_large
from pcmc.core.numerics.planes import product
from pcmc.core.numerics.ranges import GAIN, NON_NEGATIVE
from pcmc.core.numerics.ridge import hermitian_root, large_ridge, ridge
from pcmc.core.numerics.solves import pseudo_inverse, solve_positive


@checked()
def channel_from_pilots(
    signal: Complex[Array, "aps antennas slots"], pilots: Complex[Array, "users pilot_slots"]
) -> Complex[Array, "aps antennas users"]:
    """Least squares on the pilot slots: Ĥ_m = X̂_{m,p} P†.

    Args:
        signal: Complex, (aps, antennas, slots), in any unit: a completed X̂, or the samples `y`,
            which gives the paper's pilot-only method.
        pilots: Complex, (users, pilot_slots), on the scale of unit-power data symbols.

    Returns:
        Ĥ, (aps, antennas, users), in the units of `signal`.

    Examples:
        >>> import jax, numpy as np, pcmc
        >>> channel, pilots = np.full((3, 2, 1), 1 + 1j), pcmc.dft_pilots(1)
        >>> y, mask, symbols = pcmc.draw_realization(
        ...     jax.random.key(0), channel, pilots, data_slots=7, rf_chains=2, noise_variance=0.01
        ... )
        >>> bool(pcmc.nmse(pcmc.channel_from_pilots(y, pilots), channel) < 0.02)
        True
    """
    require_count("pilots.shape[1]", pilots.shape[1], most=signal.shape[2])
    cutoff = float(jnp.finfo(signal.dtype).eps) ** 0.5 / 4
    return signal[..., : pilots.shape[1]] @ pseudo_inverse(pilots.astype(signal.dtype), cutoff)


@checked(gains=GAIN, noise_variance=NON_NEGATIVE)
def lmmse_channel(
    y: Complex[Array, "aps antennas slots"],
    mask: Bool[Array, "aps antennas slots"],
    known: Complex[Array, "users known_slots"],
    *,
    gains: Float[Array, "aps users"],
    noise_variance: Scalar,
    correlation: Complex[Array, "aps users antennas antennas"] | None = None,
) -> Complex[Array, "aps antennas users"]:
    """The LMMSE estimate from slots whose symbols are known: ĥ = E[h yᴴ]·E[y yᴴ]⁻¹·y at each AP.

    Args:
        y: Complex samples, (aps, antennas, slots), in any unit of amplitude; pilot slots first.
        mask: Boolean, (aps, antennas, slots); true where an antenna was sampled.
        known: Complex, (users, known_slots): the symbols of the first slots. The pilots give
            `pilot_lmmse`; the pilots and the payload give `genie`.
        gains: (aps, users): the mean of |h|² at one antenna, in the units of |y|².
        noise_variance: The receiver noise of one sample, in the units of |y|².
        correlation: Complex, (aps, users, antennas, antennas), each of trace N_a; default: I.

    Returns:
        Ĥ, (aps, antennas, users), in the units of y.

    Examples:
        >>> import jax, numpy as np, pcmc
        >>> y, mask = np.ones((3, 2, 8), complex), np.ones((3, 2, 8), bool)
        >>> h = pcmc.lmmse_channel(y, mask, [[1 + 0j]], gains=np.ones((3, 1)), noise_variance=1)
        >>> np.allclose(h, 0.5)
        True
    """
    require_count("known.shape[1]", known.shape[1], most=y.shape[2])
    return lmmse_from_known(y, mask, known, gains, noise_variance, correlation, chains=1)


def lmmse_for(
    observation: Observation, known: Array, modes: Array | None = None
) -> Complex[Array, "aps antennas users *slots"]:
    """`lmmse_channel` on an observation. With `modes`, it tracks the channel."""
    return lmmse_from_known(
        observation.y,
        observation.mask,
        known,
        gains=observation.gains,
        noise_variance=observation.noise_variance,
        correlation=observation.correlation,
        chains=observation.rf_chains,
        modes=modes,
    )


def lmmse_from_known(
    y: Array,
    mask: Array,
    known: Array,
    gains: Array,
    noise_variance: Scalar,
    correlation: Array | None,
    chains: int,
    weights: Float[Array, "aps antennas slots"] | None = None,
    modes: Complex[Array, "modes slots"] | None = None,
) -> Complex[Array, "aps antennas users *slots"]:
    """`lmmse_channel` without its checks, and with a weight for each sample.

    `chains` is how many antennas a slot observes, or fewer; it only saves work.
    A sample's noise is `noise_variance` over its weight, which must be positive.
    With `modes` it is the Wiener filter of a changing channel, and has a last axis of slots.
    """
    # With samples to spare at every antenna, the normal equations are well conditioned.
    ample = known.shape[1] * chains / y.shape[1] >= 1.5 * len(known) + 10
    if modes is None:
        return _static_lmmse(y, mask, known, gains, noise_variance, correlation, weights, ample)
    # Over a whole block the modes are nearly orthogonal, so they keep the equations that way.
    ample &= known.shape[1] == y.shape[2]
    known = expanded_symbols(known, modes)
    gains, correlation = jax.tree.map(lambda x: x.repeat(len(modes), 1), (gains, correlation))
    links = _static_lmmse(y, mask, known, gains, noise_variance, correlation, weights, ample)
    return product(links.reshape(*y.shape[:2], -1, len(modes)), modes)


def _static_lmmse(
    y: Array,
    mask: Array,
    known: Array,
    gains: Array,
    noise_variance: Scalar,
    correlation: Array | None,
    weights: Array | None,
    ample: bool,
) -> Complex[Array, "aps antennas users"]:
    length = known.shape[1]
    y, mask = y[..., :length], mask[..., :length]
    floor = float(jnp.finfo(y.dtype).eps) ** 2
    y, gains, noise, unit = to_local_units(jnp.where(mask, y, 0), gains, noise_variance, floor)
    known = known.astype(y.dtype)
    correlation = None if correlation is None else correlation.astype(y.dtype)
    solve = solve_normal_equations if ample else _solve_orthogonally
    observed = mask.astype(noise.dtype)
    if weights is not None:
        weights = weights if ample else jnp.sqrt(weights)
        y, observed = safe.rescale(y, weights), observed * weights
    return safe.rescale(solve(y, observed, known, gains, noise, correlation), unit)


def expanded_symbols(
    symbols: Complex[Array, "users known_slots"], modes: Complex[Array, "modes slots"]
) -> Complex[Array, "expanded_users known_slots"]:
    """The symbols of a static system with more users, which stands for a changing channel.

    In h_k[t] = Σ_w c_kw·modes[w, t], the weights c_kw are independent, static, and each have the
    link's gain. So each is the link of a user who sends modes[w] times user k's symbols.
    """
    length = symbols.shape[1]
    return (symbols[:, None] * modes[:, :length]).reshape(-1, length)


@jax.jit
def solve_normal_equations(
    y: Complex[Array, "aps antennas slots"],
    weights: Float[Array, "aps antennas slots"],
    known: Complex[Array, "users slots"],
    gains: Float[Array, "aps users"],
    noise: Float[Array, " aps"],
    correlation: Complex[Array, "aps users antennas antennas"] | None,
) -> Complex[Array, "aps antennas users"]:
    """A sample's noise is `noise` over its weight, and `y` has already been multiplied by that."""
    products, observed = known.conj()[:, None] * known, weights.transpose(2, 0, 1)
    gram = jax.lax.complex(
        jnp.tensordot(products.real, observed, 1), jnp.tensordot(products.imag, observed, 1)
    )
    matched = (y @ known.conj().T).transpose(2, 0, 1)
    if correlation is None:
        return _independent_antennas(gram, matched, gains, noise)
    # Each link's own rounding error keeps a singular correlation solvable.
    loads = noise[:, None] + jnp.finfo(noise.dtype).eps * jax.lax.stop_gradient(gains)
    return _correlated_antennas(
        gram, matched, safe.rescale(correlation, gains[..., None, None]), loads
    )


@jax.jit
def _solve_orthogonally(
    y: Array, observed: Array, known: Array, gains: Array, noise: Array, correlation: Array | None
) -> Complex[Array, "aps antennas users"]:
    spread, level = safe.root(gains).T, jnp.sqrt(noise)
    mixing = safe.rescale(
        known.T[:, :, None, None], spread[..., None] * observed.transpose(2, 0, 1)[:, None]
    )
    if correlation is None:
        solution = ridge(mixing, y.transpose(2, 0, 1), level[:, None])
        return safe.rescale(solution, spread[..., None]).transpose(1, 2, 0)
    root = hermitian_root(correlation.transpose(2, 3, 1, 0))
    matrix = jnp.einsum("tkmn,nlkm->tnklm", mixing, root)
    slots, antennas, users, _, aps = matrix.shape
    solution = large_ridge(matrix.reshape(slots * antennas, -1, aps), y.T.reshape(-1, aps), level)
    white = safe.rescale(solution.reshape(users, antennas, aps), spread[:, None])
    return jnp.einsum("nlkm,klm->mnk", root, white)


def to_local_units(
    y: Complex[Array, "aps antennas slots"],
    gains: Float[Array, "aps users"],
    noise_variance: Scalar,
    floor: float,
) -> tuple[Array, Array, Float[Array, " aps"], Float[Array, "aps 1 1"]]:
    """Samples, gains and noise in units of each AP's received power, and each AP's unit.

    The noise is kept above `floor`, for rounding, which also covers σ² = 0.
    """
    dtype = y.real.dtype
    gains = gains.astype(dtype)
    unit = safe.magnitude(safe.root(gains.sum(1) + noise_variance)[:, None, None], (1, 2))
    noise = safe.in_squared_units(noise_variance, unit.ravel()).astype(dtype)
    noise = jnp.maximum(noise, floor)
    return safe.rescale(y, 1 / unit), safe.in_squared_units(gains, unit[:, 0]), noise, unit


def _independent_antennas(
    gram: Complex[Array, "users users aps antennas"],
    matched: Complex[Array, "users aps antennas"],
    gains: Float[Array, "aps users"],
    noise: Float[Array, " aps"],
) -> Complex[Array, "aps antennas users"]:
    # Scaling by √β, not dividing by β, lets a gain be zero.
    spread = safe.root(gains).T[:, :, None]
    identity = jnp.eye(len(gram), dtype=noise.dtype)[:, :, None, None]
    matrix = safe.rescale(gram, spread[:, None] * spread) + identity * noise[:, None]
    target, users = safe.rescale(matched, spread), len(gram)
    if users < LARGE:
        solution = solve_positive(matrix, target[:, None])[:, 0]
    else:
        matrices = matrix.reshape(users, users, -1).transpose(2, 0, 1)
        solution = solve_large(matrices, target.reshape(1, users, -1).T).T.reshape(target.shape)
    return safe.rescale(solution, spread).transpose(1, 2, 0)


def _correlated_antennas(
    gram: Complex[Array, "users users aps antennas"],
    matched: Complex[Array, "users aps antennas"],
    covariance: Complex[Array, "aps users antennas antennas"],
    noise: Float[Array, "aps users"],
) -> Complex[Array, "aps antennas users"]:
    """ĥ = R·(G R + σ²I)⁻¹·b over all of an AP's links at once; R may be singular."""
    aps, users, antennas, _ = covariance.shape
    size = users * antennas
    matrix = jnp.einsum("kjmn,mjnl->mknjl", gram, covariance).reshape(aps, size, size)
    matrix += jnp.repeat(noise, antennas, axis=1)[:, None] * jnp.eye(size, dtype=noise.dtype)
    solution = for_each(jnp.linalg.solve, matrix, matched.swapaxes(0, 1).reshape(aps, size, 1))
    return jnp.einsum("mknl,mkl->mnk", covariance, solution.reshape(aps, users, antennas))
