"""The three stages before the estimator: power, fading and the front end.

Each is a plain function, whether it is pcmc's or a user's. This file holds their contracts.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, PRNGKeyArray

from pcmc.core.model.network import Network
from pcmc.core.numerics.checks import Scalar
from pcmc.errors import ContractError

_TOLERANCE = 1e-3


class Fading(NamedTuple):
    """What a plugin for `fading.model` may return, in place of the channel alone.

    Attributes:
        channel: H, complex, (aps, antennas, users), or with a last axis of slots. The mean of
            each link's |h|² must be its gain.
        correlation: Complex, (aps, users, antennas, antennas): E[h hᴴ] over the gain, so of trace
            N_a. The APs are told it. None tells them that antennas fade independently.
    """

    channel: Complex[Array, "aps antennas users *slots"]
    correlation: Complex[Array, "aps users antennas antennas"] | None = None


class Samples(NamedTuple):
    """What a plugin for `system.front_end` returns.

    Attributes:
        y: Complex, (aps, antennas, slots): mask ∘ (basis @ received), plus any distortion.
        mask: Boolean, shaped like y; true for at most `rf_chains` rows of an AP in a slot, and the
            same on all subcarriers of an OFDM symbol.
        basis: Unitary, (aps, antennas, antennas), or one for all APs. None is the identity.
        noise_variance: Of the noise and the distortion together: one number, or (aps,).
    """

    y: Complex[Array, "aps antennas slots"]
    mask: Bool[Array, "aps antennas slots"]
    basis: Complex[Array, "*aps antennas antennas"] | None = None
    noise_variance: Any = 1.0


# What can be wrong with the values of each stage, in the order of its `faults`.
POWER_FAULTS = (
    "NaN or infinity; check it for zero gains and overflow",
    "more than full power; return shares from 0 to 1",
    "a negative power; return shares from 0 to 1",
    "no power to any user; let at least one send",
)
FADING_FAULTS = (
    "NaN or infinity; check it for zero gains and overflow",
    "a correlation that is not Hermitian and positive semidefinite; return E[h hᴴ] over the gain",
    "a correlation whose trace is not the number of antennas; divide E[h hᴴ] by the gain",
)
FRONT_END_FAULTS = (
    "NaN or infinity; check it for zero gains and overflow",
    "a basis that is not unitary; give it orthonormal rows",
    "more samples in a slot than there are RF chains; let the mask take `rf_chains` rows",
    "a noise_variance that is not above zero; the receiver's own noise is 1",
    "a mask that changes within an OFDM symbol; repeat each column network.subcarriers times",
)


@dataclass(frozen=True)
class Stage:
    """A stage's function. Its methods call it, and give its result in one form."""

    function: Callable[..., Any]
    # What to call it in a message; None if it is pcmc's own, whose values need no checks.
    label: str | None = None

    def powers(self, key: PRNGKeyArray, network: Network) -> Float[Array, " users"]:
        gains = network.gains
        return self._array("shares", self.function(key, network), gains.dtype, gains.shape[1:])

    def fading(self, key: PRNGKeyArray, network: Network, slots: int) -> Fading:
        (aps, users), antennas = network.gains.shape, network.antennas
        dtype, shape = jnp.result_type(network.gains, 1j), (aps, antennas, users)
        result = self.function(key, network, antennas=antennas, slots=slots)
        channel, correlation = result if isinstance(result, Fading) else Fading(result)
        channel = self._array("a channel", channel, dtype, shape, (*shape, slots))
        if correlation is not None:
            square = (aps, users, antennas, antennas)
            correlation = self._array("a correlation", correlation, dtype, square)
        return Fading(channel, correlation)

    def samples(
        self, key: PRNGKeyArray, received: Array, network: Network, rf_chains: int
    ) -> Samples:
        """The basis and the variance are by AP, or None where they change nothing."""
        result = self.function(key, received, network, rf_chains=rf_chains)
        if not isinstance(result, Samples):
            raise ContractError(f"{self.label} must return pcmc.Samples(y, mask)")
        aps, antennas, _ = received.shape
        y = self._array("y", result.y, received.dtype, received.shape)
        mask = self._array("a mask", result.mask, bool, received.shape)
        basis, square = result.basis, (aps, antennas, antennas)
        if basis is not None:
            basis = self._array("a basis", basis, received.dtype, square, square[1:])
            basis = jnp.broadcast_to(basis, square)
        variance: Scalar | None = None
        if not (isinstance(result.noise_variance, int | float) and result.noise_variance == 1):
            given = self._array("a variance", result.noise_variance, y.real.dtype, (), (aps,))
            variance = jnp.broadcast_to(given, aps)
        return Samples(jnp.where(mask, y, 0), mask, basis, variance)

    def _array(self, what: str, value: Any, dtype: Any, *shapes: tuple[int, ...]) -> Array:
        kind, name = {"b": ("b", "boolean"), "f": ("biuf", "real"), "c": ("iufc", "complex")}[
            jnp.dtype(dtype).kind
        ]
        if not isinstance(value, int | float) and not hasattr(value, "shape"):
            given = type(value).__name__
        elif (array := jnp.asarray(value)).shape in shapes and array.dtype.kind in kind:
            return array.astype(dtype)
        else:
            given = f"{array.dtype} of shape {array.shape}"
        raise ContractError(
            f"{self.label} must give {what} that is {name}, of shape "
            f"{' or '.join(map(str, shapes))}, not {given}"
        )


def power_faults(shares: Array) -> list[Array]:
    return [_is_not_finite(shares), shares.max() > 1 + 1e-6, shares.min() < 0, shares.max() == 0]


def fading_faults(fading: Fading) -> list[Array]:
    channel, correlation = fading
    if correlation is None:
        return [_is_not_finite(channel), jnp.array(False), jnp.array(False)]
    antennas = correlation.shape[-1]
    traces = jnp.trace(correlation, axis1=2, axis2=3).real / antennas
    # Cholesky's factor is NaN unless a matrix is positive definite.
    loaded = correlation + _TOLERANCE * jnp.eye(antennas, dtype=correlation.dtype)
    is_uneven = abs(correlation - correlation.conj().mT).max() > _TOLERANCE
    return [
        _is_not_finite(channel, correlation),
        is_uneven | _is_not_finite(jnp.linalg.cholesky(loaded)),
        abs(traces - 1).max() > _TOLERANCE,
    ]


def front_end_faults(samples: Samples, rf_chains: int, subcarriers: int) -> list[Array]:
    y, mask, basis, variance = samples
    is_skewed = is_noiseless = jnp.array(False)
    if basis is not None:
        is_skewed = abs(basis @ basis.conj().mT - jnp.eye(y.shape[1])).max() > _TOLERANCE
    if variance is not None:
        is_noiseless = variance.min() <= 0
    given = [x for x in (y, basis, variance) if x is not None]
    by_symbol = mask.reshape(*mask.shape[:2], -1, subcarriers)
    return [
        _is_not_finite(*given),
        is_skewed,
        mask.sum(1).max() > rf_chains,
        is_noiseless,
        (by_symbol != by_symbol[..., :1]).any(),
    ]


def _is_not_finite(*arrays: Array) -> Array:
    return ~jnp.stack([jnp.isfinite(x).all() for x in arrays]).all()


@dataclass(frozen=True)
class Stages:
    """A block's stages. None is the paper's: full power, Gaussian fading, and switches."""

    power: Stage | None = None
    fading: Stage | None = None
    front_end: Stage | None = None

    def fault_messages(self) -> list[str]:
        """One for each of a block's `faults`."""
        each = (
            (self.power, POWER_FAULTS),
            (self.fading, FADING_FAULTS),
            (self.front_end, FRONT_END_FAULTS),
        )
        return [
            f"{stage.label} gave {fault}"
            for stage, faults in each
            if stage and stage.label
            for fault in faults
        ]
