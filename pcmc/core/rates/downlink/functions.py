"""Downlink precoders, rates and powers in any units, for use in other pipelines."""

import functools
from typing import Literal, get_args

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from pcmc.core.numerics import safe
from pcmc.core.numerics.checks import Scalar, checked, require
from pcmc.core.numerics.ranges import COUNT, FINITE, GAIN, NON_NEGATIVE, POSITIVE
from pcmc.core.rates.combining import AnyCombiner, Links, is_local, name_of
from pcmc.core.rates.downlink import bounds
from pcmc.core.rates.downlink.bounds import Normalization
from pcmc.core.rates.downlink.power import RULES, Budget, Precoding, allocate, precoding_of
from pcmc.core.rates.downlink.schemes import PRECODERS
from pcmc.core.rates.draws import Combined, Draws, Errors, combined
from pcmc.core.rates.moments import local_moments
from pcmc.core.rates.own_combiner import Combiner

Bound = Literal["hardening", "genie"]


@checked(noise_variance=NON_NEGATIVE, powers=NON_NEGATIVE, gains=GAIN)
def precoders(
    scheme: str | Combiner,
    estimates: Draws,
    *,
    error_covariance: Errors,
    noise_variance: Scalar,
    powers: Float[Array, "*link users"],
    serving: Bool[Array, "aps users"] | None = None,
    normalization: Normalization = "mean",
    gains: Float[Array, "aps users"] | None = None,
) -> Draws:
    """Each user's precoder w: its uplink combiner, scaled to a mean power over the realizations.

    Demir, Björnson and Sanguinetti (2021), chapter 6. User k receives h_kᴴw_i from stream i.

    Args:
        scheme: A precoder from docs/downlink.md, such as "lp_mmse"; or a `Combiner`.
        estimates: Ĥ, complex, (realizations, aps, antennas, users), at the full uplink power.
        error_covariance: Complex, (aps, users, antennas, antennas), in the units of |Ĥ|²; it may
            have a first axis of realizations.
        noise_variance: The noise of one sample, above zero, in the units of |Ĥ|².
        powers: Over the uplink power: (users,) if centralized, and (aps, users) if distributed.
        serving: Boolean, (aps, users); true where the AP serves the user. Default: all.
        normalization: A precoder has its power in the "mean" over the draws, or in each "block".
        gains: For a `Combiner`, as in `uplink_rates`.

    Returns:
        Complex, shaped like `estimates`.

    Examples:
        >>> import numpy as np, pcmc
        >>> h, exact = np.ones((1, 3, 1, 1), complex), np.zeros((3, 1, 1, 1), complex)
        >>> known = dict(error_covariance=exact, noise_variance=1)
        >>> np.allclose(pcmc.precoders("mr", h, powers=np.full((3, 1), 4.0), **known), 2)
        True
    """
    link = _combined(
        scheme,
        estimates,
        estimates,
        error_covariance,
        noise_variance,
        serving,
        normalization,
        gains,
    )
    return _scaled(scheme, link, powers, normalization).joined().swapaxes(1, 2)


@checked(noise_variance=NON_NEGATIVE, powers=NON_NEGATIVE, gains=GAIN)
def downlink_rates(
    scheme: str | Combiner,
    estimates: Draws,
    channels: Draws,
    *,
    error_covariance: Errors,
    noise_variance: Scalar,
    powers: Float[Array, "*link users"],
    serving: Bool[Array, "aps users"] | None = None,
    bound: Bound = "hardening",
    independent_aps: bool = False,
    normalization: Normalization = "mean",
    gains: Float[Array, "aps users"] | None = None,
) -> Float[Array, " users"]:
    """Each user's downlink rate on one layout, with sample means for the expectations.

    Demir, Björnson and Sanguinetti (2021), Theorem 6.1 and Corollary 6.6. For bit/s/Hz, multiply
    by the downlink's share of the block. Users have the same noise as APs.

    Args:
        scheme: A precoder from docs/downlink.md, such as "lp_mmse"; or a `Combiner`.
        estimates: Ĥ, complex, (realizations, aps, antennas, users), at the full uplink power.
        channels: H, with the same shape and unit.
        error_covariance: Complex, (aps, users, antennas, antennas), in the units of |Ĥ|²; it may
            have a first axis of realizations.
        noise_variance: The noise of one sample, above zero, in the units of |Ĥ|².
        powers: Over the uplink power: (users,) if centralized, and (aps, users) if distributed.
        serving: Boolean, (aps, users); true where the AP serves the user. Default: all.
        bound: "hardening" for a user that knows its mean gain; "genie" for one that knows each.
        independent_aps: True multiplies the APs' mean gains, where False samples their products.
        normalization: A precoder has its power in the "mean" over the draws, or in each "block".
        gains: For a `Combiner`, as in `uplink_rates`.

    Returns:
        Bits a downlink symbol, (users,).

    Examples:
        >>> import numpy as np, pcmc
        >>> h, exact = np.ones((1, 3, 1, 1), complex), np.zeros((3, 1, 1, 1), complex)
        >>> known = dict(error_covariance=exact, noise_variance=1)
        >>> rates = pcmc.downlink_rates("centralized_mmse", h, h, powers=[1.0], **known)
        >>> round(float(rates[0]), 3)
        2.0
    """
    require(bound in get_args(Bound), f"`bound` must be one of {get_args(Bound)}, not {bound!r}")
    link = _combined(
        scheme, estimates, channels, error_covariance, noise_variance, serving, normalization, gains
    )
    scaled = _scaled(scheme, link, powers, normalization)
    if bound == "hardening" and (independent_aps or not is_local(scheme)):
        return jnp.log2(1 + _precoding(scheme, link, normalization).ratios(powers.T))
    means = _mean(jax.vmap(bounds.received)(scaled, link.channels))
    genie = means.pop("genie")
    return genie if bound == "genie" else bounds.hardening_rates(**means)


@checked(
    noise_variance=NON_NEGATIVE,
    gains=GAIN,
    ap_power=POSITIVE,
    exponent=FINITE,
    kappa=FINITE,
    pilot_slots=COUNT,
)
def downlink_powers(
    scheme: str | Combiner,
    estimates: Draws,
    channels: Draws,
    *,
    error_covariance: Errors,
    noise_variance: Scalar,
    gains: Float[Array, "aps users"],
    ap_power: Scalar,
    rule: str = "fractional",
    serving: Bool[Array, "aps users"] | None = None,
    exponent: Scalar | None = None,
    kappa: Scalar = 0.5,
    pilot_slots: int | None = None,
    normalization: Normalization = "mean",
) -> Float[Array, "*link users"]:
    """Downlink powers under which no AP's mean power exceeds `ap_power`.

    The optimisers take distributed APs to be independent. Use double precision for the optimum
    to 0.1%. Their derivative is that of the optimum, by the implicit function theorem. Only
    centralized max-min has a second one.

    Args:
        scheme: A precoder from docs/downlink.md, such as "lp_mmse"; or a `Combiner`.
        estimates: Ĥ, complex, (realizations, aps, antennas, users), at the full uplink power.
        channels: H, with the same shape and unit.
        error_covariance: Complex, (aps, users, antennas, antennas), in the units of |Ĥ|²; it may
            have a first axis of realizations.
        noise_variance: The noise of one sample, above zero, in the units of |Ĥ|².
        gains: β, (aps, users), linear, in any unit; for a `Combiner`, in that of |Ĥ|².
        ap_power: Each AP's budget, over the uplink power.
        rule: "equal", "fractional", "max_min" or "sum_se" (static).
        serving: Boolean, (aps, users); true where the AP serves the user. Default: all.
        exponent: ν of "fractional". Default: −½ if centralized, and ½ if distributed.
        kappa: κ of centralized "fractional".
        pilot_slots: τ_p: "equal" gives each stream `ap_power`/τ_p. Default: the number of users.
        normalization: A precoder has its power in the "mean" over the draws, or in each "block".

    Returns:
        Over the uplink power: (users,) if centralized, and (aps, users) if distributed.

    Examples:
        >>> import numpy as np, pcmc
        >>> h, exact = np.ones((1, 1, 1, 2), complex), np.zeros((1, 2, 1, 1), complex)
        >>> known = dict(error_covariance=exact, noise_variance=1, ap_power=3)
        >>> pcmc.downlink_powers("mr", h, h, gains=[[1.0, 4.0]], **known).round(3).tolist()
        [[1.0, 2.0]]
    """
    require(rule in RULES, f"`rule` must be one of {RULES}, not {rule!r}")
    link = _combined(
        scheme, estimates, channels, error_covariance, noise_variance, serving, normalization, gains
    )
    budget = Budget(
        ap_power=jnp.asarray(ap_power, link.powers.dtype),
        gains=gains.astype(link.powers.dtype),
        serving=jnp.ones(gains.shape, bool) if serving is None else serving,
        num_pilots=pilot_slots or gains.shape[1],
        exponent=exponent,
        kappa=kappa,
    )
    return allocate(rule, _precoding(scheme, link, normalization), budget).T


def _combined(
    scheme: str | Combiner,
    estimates: Array,
    channels: Array,
    errors: Array,
    noise_variance: Scalar,
    serving: Array | None,
    normalization: Normalization,
    gains: Array | None,
) -> Combined:
    require(
        isinstance(scheme, Combiner) or scheme in PRECODERS,
        f"`scheme` must be a pcmc.Combiner or one of {', '.join(PRECODERS)}, not {scheme!r}",
    )
    require(normalization in ("mean", "block"), "`normalization` must be 'mean' or 'block'")
    link = combined(scheme, estimates, channels, errors, noise_variance, serving, None, gains)
    if normalization == "mean":
        return link
    each = functools.partial(bounds.at_unit_norm, is_local=is_local(scheme))
    return link._replace(combiners=jax.vmap(each)(link.combiners))


def _mean(terms: dict[str, Array]) -> dict[str, Array]:
    return {name: x.mean(0) for name, x in terms.items() if x is not None}


def _precoding(scheme: AnyCombiner, link: Combined, normalization: Normalization) -> Precoding:
    if is_local(scheme):
        terms = jax.vmap(local_moments)(link.combiners, link.channels)._asdict()
    else:
        terms = jax.vmap(bounds.centralized_terms)(link.combiners, link.channels)
    return precoding_of(scheme, _mean(terms), link.clusters, normalization)


def _scaled(
    scheme: AnyCombiner, link: Combined, powers: Array, normalization: Normalization
) -> Links:
    norms = jnp.mean(jnp.sum(link.combiners.real**2 + link.combiners.imag**2, axis=1), axis=0)
    if normalization == "block":
        norms = bounds.unit_norms(norms, is_local=is_local(scheme))
    if not is_local(scheme):
        norms = norms.sum(0)
    require(
        powers.shape == norms.shape,
        f"`powers` must have shape {norms.shape} for {name_of(scheme)}, not {powers.shape}",
    )
    return link.combiners.scaled(safe.root(safe.divide(powers, norms)))
