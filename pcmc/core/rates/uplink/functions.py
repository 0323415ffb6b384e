"""Uplink combiners, rates and optimal powers in any units, for use in other pipelines."""

from typing import Literal, get_args

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float

from pcmc.core.numerics.checks import Scalar, checked, require
from pcmc.core.numerics.ranges import GAIN, NON_NEGATIVE
from pcmc.core.numerics.split import Split
from pcmc.core.rates.combining import AnyCombiner, Links, name_of
from pcmc.core.rates.draws import Combined, Draws, Errors, combined
from pcmc.core.rates.moments import Moments, local_moments, pooled_moments
from pcmc.core.rates.own_combiner import Combiner
from pcmc.core.rates.sinr import SinrTerms, equalise
from pcmc.core.rates.uplink import bounds
from pcmc.core.rates.uplink.bounds import maximise_sum
from pcmc.core.rates.uplink.schemes import BEST_AP, SCHEMES, Lsfd

Bound = Literal["use_and_then_forget", "instantaneous", "genie"]


@checked(noise_variance=NON_NEGATIVE, powers=NON_NEGATIVE, gains=GAIN)
def combiners(
    scheme: str | Combiner,
    estimate: Complex[Array, "aps antennas users"],
    *,
    error_covariance: Complex[Array, "aps users antennas antennas"],
    noise_variance: Scalar,
    serving: Bool[Array, "aps users"] | None = None,
    powers: Float[Array, " users"] | None = None,
    gains: Float[Array, "aps users"] | None = None,
) -> Complex[Array, "aps antennas users"]:
    """Each user's combiner, such as v_k = q_k·(Σ_i q_i·(ĥ_i ĥ_iᴴ + C_i) + σ²I)⁻¹·ĥ_k.

    docs/rates.md defines them all. With switches, zero the rows of `estimate`, and the rows and
    columns of `error_covariance`, that a slot does not observe.

    Args:
        scheme: A name from docs/rates.md, such as "lp_mmse_nopt_lsfd", or a `Combiner`. LSFD is
            not applied here.
        estimate: Ĥ, complex, (aps, antennas, users), in any unit of amplitude.
        error_covariance: Complex, (aps, users, antennas, antennas), in the units of |Ĥ|².
        noise_variance: The noise of one sample, above zero, in the units of |Ĥ|².
        serving: Boolean, (aps, users); true where the AP serves the user. Default: all. For
            "small_cell" it must mark one AP for each user.
        powers: q, (users,): factors on the power of the data symbols. Default: ones.
        gains: For a `Combiner`, as in `uplink_rates`.

    Returns:
        Complex, (aps, antennas, users), for samples in units of the noise's amplitude.

    Examples:
        >>> import numpy as np, pcmc
        >>> h, exact = np.ones((1, 3, 1, 1), complex), np.zeros((3, 1, 1, 1), complex)
        >>> known = dict(error_covariance=exact, noise_variance=1)
        >>> np.allclose(pcmc.combiners("centralized_mmse", h[0], **known), 0.25)
        True
    """
    combiner, one = _scheme(scheme)[0], estimate[None]
    link = combined(combiner, one, one, error_covariance, noise_variance, serving, powers, gains)
    return link.combiners.joined()[0].swapaxes(0, 1)


@checked(noise_variance=NON_NEGATIVE, powers=NON_NEGATIVE, gains=GAIN)
def uplink_rates(
    scheme: str | Combiner,
    estimates: Draws,
    channels: Draws,
    *,
    error_covariance: Errors,
    noise_variance: Scalar,
    serving: Bool[Array, "aps users"] | None = None,
    powers: Float[Array, " users"] | None = None,
    bound: Bound = "use_and_then_forget",
    independent_aps: bool = True,
    lsfd: Lsfd | None = None,
    gains: Float[Array, "aps users"] | None = None,
) -> Float[Array, " users"]:
    """Each user's rate on one layout, log2(1 + SINR), with sample means for the expectations.

    Demir, Björnson and Sanguinetti (2021), Theorems 5.1, 5.2 and 5.4. Multiply by 1 − τ_p/τ_c for
    bit/s/Hz. The estimates must be independent of the symbols whose rate this is.

    Args:
        scheme: A name from docs/rates.md, such as "lp_mmse_nopt_lsfd"; or a `Combiner`.
        estimates: Ĥ, complex, (realizations, aps, antennas, users), in any unit of amplitude.
        channels: H, with the same shape and unit.
        error_covariance: Complex, (aps, users, antennas, antennas), in the units of |Ĥ|²; it may
            have a first axis of realizations.
        noise_variance: The noise of one sample, above zero, in the units of |Ĥ|².
        serving: Boolean, (aps, users); true where the AP serves the user. Default: all. For
            "small_cell" it must mark one AP for each user.
        powers: q, (users,): factors on the power of the data symbols. Default: ones.
        bound: "use_and_then_forget" holds for any estimate; "instantaneous" for MMSE estimates
            and a centralized scheme; "genie" for a decoder that knows the true gains.
        independent_aps: False also samples the products between APs, at a cost of aps².
        lsfd: For a local `Combiner`: "opt" (the default), "nopt" or "no".
        gains: For a `Combiner`: (aps, users), in the units of |Ĥ|². Default: the mean energy of the
            estimates and their errors at one connected antenna.

    Returns:
        Bits a data symbol, (users,).

    Examples:
        >>> import numpy as np, pcmc
        >>> h, exact = np.ones((1, 3, 1, 1), complex), np.zeros((3, 1, 1, 1), complex)
        >>> known = dict(error_covariance=exact, noise_variance=1)
        >>> round(float(pcmc.uplink_rates("l_mmse_opt_lsfd", h, h, **known)[0]), 3)
        2.0
    """
    require(bound in get_args(Bound), f"`bound` must be one of {get_args(Bound)}, not {bound!r}")
    combiner, lsfd = _scheme(scheme, lsfd)
    link = combined(
        combiner, estimates, channels, error_covariance, noise_variance, serving, powers, gains
    )
    rates = jax.vmap(bounds.instantaneous_rates, (0, 0, 0, None))
    if bound == "instantaneous":
        require(lsfd is None, f"the instantaneous bound does not apply to {name_of(scheme)}")
        return rates(link.combiners, link.estimates, link.noise, link.powers).mean(0)
    weights, terms = _decode(link, lsfd, independent_aps)
    if bound == "genie":
        weighted = Split.of(link.combiners.joined() * weights)
        return rates(weighted, link.channels, None, link.powers).mean(0)
    return terms.rates(link.powers)


@checked(noise_variance=NON_NEGATIVE, tolerance=NON_NEGATIVE, gains=GAIN)
def max_min_powers(
    scheme: str | Combiner,
    estimates: Draws,
    channels: Draws,
    *,
    error_covariance: Errors,
    noise_variance: Scalar,
    serving: Bool[Array, "aps users"] | None = None,
    tolerance: Scalar = 1e-6,
    lsfd: Lsfd | None = None,
    gains: Float[Array, "aps users"] | None = None,
) -> tuple[Float[Array, " users"], Float[Array, " users"]]:
    """The powers that give all users one use-and-then-forget SINR, by q_k ← q_k/SINR_k, rescaled.

    Combiners and LSFD weights stay as they are at full power, as in Demir, Björnson and
    Sanguinetti (2021).

    Args:
        scheme: A name from docs/rates.md, such as "lp_mmse_nopt_lsfd"; or a `Combiner`.
        estimates: Ĥ, complex, (realizations, aps, antennas, users), in any unit of amplitude.
        channels: H, with the same shape and unit.
        error_covariance: Complex, (aps, users, antennas, antennas), in the units of |Ĥ|²; it may
            have a first axis of realizations.
        noise_variance: The noise of one sample, above zero, in the units of |Ĥ|².
        serving: Boolean, (aps, users); true where the AP serves the user. Default: all. For
            "small_cell" it must mark one AP for each user.
        tolerance: The iteration ends when the linear SINRs span no more, or after 2,000 steps.
        lsfd: For a local `Combiner`, as in `uplink_rates`.
        gains: For a `Combiner`, as in `uplink_rates`.

    Returns:
        Shares of the full power, (users,); and the rates that they give, in bits a data symbol.

    Examples:
        >>> import numpy as np, pcmc
        >>> h, exact = np.ones((1, 3, 1, 1), complex), np.zeros((3, 1, 1, 1), complex)
        >>> known = dict(error_covariance=exact, noise_variance=1)
        >>> powers, rates = pcmc.max_min_powers("mr_no_lsfd", h, h, **known)
        >>> powers.tolist(), rates.round(3).tolist()
        ([1.0], [2.0])
    """
    combiner, lsfd = _scheme(scheme, lsfd)
    link = combined(
        combiner, estimates, channels, error_covariance, noise_variance, serving, None, gains
    )
    terms = _decode(link, lsfd, independent_aps=True)[1]
    powers = equalise(terms, tolerance)
    return powers, terms.rates(powers)


@checked(noise_variance=NON_NEGATIVE, gains=GAIN)
def sum_se_powers(
    scheme: str | Combiner,
    estimates: Draws,
    channels: Draws,
    *,
    error_covariance: Errors,
    noise_variance: Scalar,
    serving: Bool[Array, "aps users"] | None = None,
    lsfd: Lsfd | None = None,
    gains: Float[Array, "aps users"] | None = None,
) -> tuple[Float[Array, " users"], Float[Array, " users"]]:
    """The powers that maximise the sum of the use-and-then-forget rates.

    Combiners and LSFD weights stay as they are at full power. The problem is not convex: this is
    the local maximum that is reached from full power. It has no second derivative.

    Args:
        scheme: A name from docs/rates.md, such as "lp_mmse_nopt_lsfd"; or a `Combiner`.
        estimates: Ĥ, complex, (realizations, aps, antennas, users), in any unit of amplitude.
        channels: H, with the same shape and unit.
        error_covariance: Complex, (aps, users, antennas, antennas), in the units of |Ĥ|²; it may
            have a first axis of realizations.
        noise_variance: The noise of one sample, above zero, in the units of |Ĥ|².
        serving: Boolean, (aps, users); true where the AP serves the user. Default: all. For
            "small_cell" it must mark one AP for each user.
        lsfd: For a local `Combiner`, as in `uplink_rates`.
        gains: For a `Combiner`, as in `uplink_rates`.

    Returns:
        Shares of the full power, (users,); and the rates that they give, in bits a data symbol.

    Examples:
        >>> import numpy as np, pcmc
        >>> h, exact = np.ones((1, 3, 1, 1), complex), np.zeros((3, 1, 1, 1), complex)
        >>> known = dict(error_covariance=exact, noise_variance=1)
        >>> powers, rates = pcmc.sum_se_powers("mr_no_lsfd", h, h, **known)
        >>> powers.round(2).tolist(), rates.round(2).tolist()
        ([1.0], [2.0])
    """
    combiner, lsfd = _scheme(scheme, lsfd)
    link = combined(
        combiner, estimates, channels, error_covariance, noise_variance, serving, None, gains
    )
    terms = _decode(link, lsfd, independent_aps=True)[1]
    powers = maximise_sum(terms)
    return powers, terms.rates(powers)


def _scheme(scheme: str | Combiner, lsfd: Lsfd | None = None) -> tuple[AnyCombiner, Lsfd | None]:
    """Its combiner, and how the APs' outputs are weighted."""
    if isinstance(scheme, Combiner) and not scheme.centralized:
        require(lsfd in (None, *get_args(Lsfd)), f"`lsfd` must be one of {get_args(Lsfd)}")
        return scheme, lsfd or "opt"
    require(lsfd is None, f"`lsfd` is for a local pcmc.Combiner, not for {name_of(scheme)}")
    if isinstance(scheme, Combiner):
        return scheme, None
    names = [name for name in SCHEMES if name != BEST_AP]
    require(
        scheme in names,
        f"`scheme` must be a pcmc.Combiner or one of {', '.join(names)}, not {scheme!r}",
    )
    return SCHEMES[scheme].combiner, SCHEMES[scheme].lsfd


def _decode(link: Combined, lsfd: Lsfd | None, independent_aps: bool) -> tuple[Array, SinrTerms]:
    def observe(combiners: Links, channel: Links) -> Moments:
        if lsfd is None:
            return pooled_moments(combiners, channel)
        moments = local_moments(combiners, channel)
        if independent_aps:
            return moments
        return bounds.with_products(moments, link.clusters, link.powers)

    moments = jax.tree.map(lambda x: x.mean(0), jax.vmap(observe)(link.combiners, link.channels))
    if lsfd is None:
        return jnp.ones_like(link.powers), bounds.pooled_terms(moments)
    return bounds.decode(moments, lsfd, link.clusters, link.powers)
