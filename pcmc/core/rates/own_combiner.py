"""A user's combiner: what it is given, and how it is run."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float

from pcmc.core.estimators.pilot_mmse import Posterior
from pcmc.core.numerics import safe
from pcmc.core.numerics.checks import require
from pcmc.core.numerics.sealing import sealed
from pcmc.core.rates.clusters import Serving
from pcmc.errors import ContractError


class Csi(NamedTuple):
    """What the APs know of one block's channel, in units of the noise.

    The estimate and the gains include the power of the pilots, and so `system.power_control`.

    Attributes:
        estimate: Ĥ, complex, (aps, antennas, users); zero on antennas that are not connected.
        error_covariance: C, complex, (aps, users, antennas, antennas); zero on those too.
        gains: (aps, users): each link's mean |h|², as the APs believe it.
        powers: q, (users,): factors on the power of the data symbols; ones in the downlink.
        clusters: Boolean, (aps, users); true where the AP serves the user.
    """

    estimate: Complex[Array, "aps antennas users"]
    error_covariance: Complex[Array, "aps users antennas antennas"]
    gains: Float[Array, "aps users"]
    powers: Float[Array, " users"]
    clusters: Bool[Array, "aps users"]


@dataclass(frozen=True, eq=False)
class Combiner:
    """Your own receive combiner. In the downlink it is the direction of a precoder.

    A plugin NAME gives the schemes NAME_opt_lsfd, NAME_nopt_lsfd and NAME_no_lsfd, or just NAME if
    it is centralized; and NAME in the downlink. The rate functions take it in place of a name.

    Attributes:
        function: `function(csi)` gives the weights v, complex and shaped like `csi.estimate`. User
            k's statistic is v_kᴴy. pcmc zeroes them where an AP does not serve the user, and on
            antennas that are not connected. It must be pure JAX.
        centralized: False runs it at each AP alone, on a `Csi` whose axis of APs has length 1.

    Examples:
        >>> import numpy as np, pcmc
        >>> maximum_ratio = pcmc.Combiner(lambda csi: csi.estimate)
        >>> h, exact = np.ones((1, 3, 1, 1), complex), np.zeros((3, 1, 1, 1), complex)
        >>> known = dict(error_covariance=exact, noise_variance=1)
        >>> round(float(pcmc.uplink_rates(maximum_ratio, h, h, **known)[0]), 3)
        2.0
    """

    function: Callable[..., Complex[Array, "aps antennas users"]]
    centralized: bool = False

    def __post_init__(self) -> None:
        require(callable(self.function), f"`function` must be callable, not {self.function!r}")
        require(type(self.centralized) is bool, "`centralized` must be True or False")

    def __call__(self, csi: Csi, **options: Any) -> Complex[Array, "aps antennas users"]:
        """The weights of all APs. Any `options` go to the function."""

        def weights(csi: Csi) -> Array:
            result = self.function(csi, **options)
            if getattr(result, "shape", None) != csi.estimate.shape or not jnp.iscomplexobj(result):
                given = jax.typeof(result) if isinstance(result, jax.Array) else type(result)
                raise ContractError(
                    f"the combiner must give complex weights of shape {csi.estimate.shape}, as "
                    f"csi.estimate has, not {given}"
                )
            return result.astype(csi.estimate.dtype)

        if self.centralized:
            return weights(csi)
        each_ap = Csi(*(x[:, None] for x in csi))._replace(powers=csi.powers)
        axes = Csi(0, 0, 0, None, 0)  # type: ignore[arg-type]
        at_one_ap = sealed("a local combiner", weights, "write it in plain JAX")
        return jax.vmap(at_one_ap, (axes,))(each_ap)[:, 0]


def csi_of(posterior: Posterior, gains: Array, powers: Array, serving: Serving) -> Csi:
    clusters = jnp.ones(gains.shape, bool) if serving is None else jnp.asarray(serving)
    return Csi(posterior.channel, posterior.error_covariance, gains, powers, clusters)


def link_energies(estimate: Array, error_covariance: Array) -> Float[Array, "aps antennas users"]:
    """Of the estimate and its error. An antenna that is not connected has neither."""
    errors = jnp.diagonal(error_covariance, axis1=2, axis2=3).real
    return safe.power(estimate) + errors.swapaxes(1, 2)


def connected(csi: Csi) -> Bool[Array, "aps antennas"]:
    return link_energies(csi.estimate, csi.error_covariance).sum(2) != 0
