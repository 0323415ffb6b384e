"""Every method behind one signature, with all that a sweep varies passed as traced values."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Int, PRNGKeyArray

from pcmc.estimators import frank_wolfe, svd, symbol_vote, tight
from pcmc.estimators.completion import Completion
from pcmc.estimators.detection import (
    Detector,
    channel_from_pilots,
    decode_broadcast,
    lmmse_detector,
    zero_forcing_detector,
)
from pcmc.estimators.interface import Estimate, Observation
from pcmc.estimators.leading_direction import Solver
from pcmc.estimators.lmmse import lmmse_channel
from pcmc.estimators.local import gather_samples, local_channel
from pcmc.numerics import planes, safe
from pcmc.privacy.printed import radius_bound, signal_bound


class Knobs(NamedTuple):
    # The summed noise's deviation: over L² for fw and svd, as it is for the others.
    noise: Float[Array, ""]
    # The radius is `radius + radius_ratio · its bound`; one of the two is zero.
    radius: Float[Array, ""]
    radius_ratio: Float[Array, ""]
    step_sizes: Float[Array, " rounds"]
    # How many of the step sizes to take. None takes all, and allows a gradient.
    iterations: Int[Array, ""] | None


@dataclass(frozen=True)
class Options:
    """What is fixed at compile time."""

    eigensolver: Solver
    vote_rounds: int


class Call(NamedTuple):
    key: PRNGKeyArray
    seen: Observation
    knobs: Knobs
    options: Options
    # The true gains, from which the paper computes L and the radius bound.
    gains: Float[Array, "aps users"]
    # The true symbols, for the genie alone.
    symbols: Complex[Array, "users data"]
    # Orthonormal directions along which an eavesdropper reads Gram matrices, if there is one.
    directions: Complex[Array, "slots users"] | None = None


class Outcome(NamedTuple):
    estimate: Estimate
    # The APs' messages before their noise, and the deviation of the summed noise.
    gram_energies: Float[Array, "groups aps users"] | None = None
    ballots: Float[Array, "rounds aps 4 users data"] | None = None
    deviation: Float[Array, ""] | None = None
    detector: Detector | None = None


Kernel: TypeAlias = Callable[[Call], Outcome]


def printed_frank_wolfe(call: Call) -> Outcome:
    seen, knobs = call.seen, call.knobs
    y, deviation, bound, unit = _printed_inputs(call)
    reach = radius_bound(call.gains, antennas=y.shape[1], slots=y.shape[2])
    result = frank_wolfe.complete(
        call.key,
        y,
        seen.mask,
        (knobs.radius + knobs.radius_ratio * reach) / unit,
        bound,
        deviation,
        knobs.step_sizes,
        call.options.eigensolver,
        count=knobs.iterations,
        pilot_slots=seen.pilots.shape[1],
        directions=call.directions,
    )
    return _from_completion(seen, result, deviation, unit)


def tight_frank_wolfe(call: Call) -> Outcome:
    seen, knobs = call.seen, call.knobs
    aps, antennas, _ = seen.y.shape
    reach = tight.tight_radius_bound(aps, antennas, seen.rf_chains, len(seen.pilots))
    result = tight.complete_frank_wolfe(
        call.key,
        seen.y,
        seen.mask,
        knobs.radius + knobs.radius_ratio * reach,
        knobs.noise,
        knobs.step_sizes,
        call.options.eigensolver,
        count=knobs.iterations,
        pilot_slots=seen.pilots.shape[1],
        directions=call.directions,
    )
    return _from_completion(seen, result, knobs.noise)


def printed_svd(call: Call) -> Outcome:
    y, deviation, _, unit = _printed_inputs(call)
    result = _truncate(call, y, planes.to_planes, deviation)
    return _from_completion(call.seen, result, deviation, unit)


def tight_svd(call: Call) -> Outcome:
    result = _truncate(call, call.seen.y, tight.unit_gram_rows, call.knobs.noise)
    return _from_completion(call.seen, result, call.knobs.noise)


def pilot_only(call: Call) -> Outcome:
    return Outcome(Estimate(channel_from_pilots(call.seen.y, call.seen.pilots)))


def pilot_lmmse(call: Call) -> Outcome:
    return _from_known_symbols(call.seen, call.seen.pilots)


def genie(call: Call) -> Outcome:
    return _from_known_symbols(call.seen, jnp.concatenate([call.seen.pilots, call.symbols], 1))


def local(call: Call) -> Outcome:
    seen = call.seen
    channel = local_channel(
        seen.y,
        seen.mask,
        seen.pilots,
        gains=seen.gains,
        noise_variance=seen.noise_variance,
        rf_chains=seen.rf_chains,
        modulation=seen.modulation,
    )
    return Outcome(Estimate(channel))


def vote(call: Call) -> Outcome:
    seen, noise = call.seen, call.knobs.noise
    samples, unit = gather_samples(
        seen.y, seen.mask, seen.pilots, seen.gains, seen.noise_variance, seen.rf_chains
    )
    result, ballots = symbol_vote.hold_vote(
        call.key, samples, unit, seen.pilots, noise, call.options.vote_rounds, seen.modulation
    )
    estimate = Estimate(result.channel, private_symbols=result.symbols)
    return Outcome(estimate, ballots=ballots, deviation=noise)


def detection_statistics(
    seen: Observation, outcome: Outcome
) -> tuple[Complex[Array, "aps users data"], Complex[Array, "users data"]]:
    """Each AP's and their sum: the method's own, or else those of the paper's LMMSE detector."""
    channel, given, _ = outcome.estimate
    if given is not None:
        return given, given.sum(0)
    data = slice(seen.pilots.shape[1], None)
    detector = outcome.detector or lmmse_detector(
        seen.y[..., data], seen.mask[..., data], channel, seen.noise_variance, seen.rf_chains
    )
    return detector.per_ap(), detector.summed()


def _printed_inputs(call: Call) -> tuple[Array, Array, Array, Array]:
    """Samples, summed deviation and L in working units, and the unit."""
    seen = call.seen
    _, antennas, slots = seen.y.shape
    bound = signal_bound(
        call.gains, antennas=antennas, slots=slots, noise_variance=seen.noise_variance
    )
    unit = safe.magnitude(bound * jnp.sqrt(1 + call.knobs.noise))
    return (
        safe.rescale(seen.y, 1 / unit),
        call.knobs.noise * (bound / unit) ** 2,
        bound / unit,
        unit,
    )


def _truncate(
    call: Call, y: Array, message: Callable[[Array], planes.Planes], deviation: Array
) -> Completion:
    trimmed, share = svd.trim(y, call.seen.mask)
    users, length = call.seen.pilots.shape
    return svd.complete(
        call.key,
        trimmed,
        share,
        message(trimmed),
        deviation,
        users,
        "exact" if call.options.eigensolver == "exact" else "lanczos",
        pilot_slots=length,
        directions=call.directions,
    )


def _from_completion(
    seen: Observation, result: Completion, deviation: Array, unit: Array | None = None
) -> Outcome:
    channel = channel_from_pilots(result.signal, seen.pilots)
    estimate = Estimate(
        channel if unit is None else safe.rescale(channel, unit),
        private_symbols=decode_broadcast(result.pilot_rows, seen.pilots),
    )
    detector = zero_forcing_detector(result.signal[..., seen.pilots.shape[1] :], channel)
    heard = result.heard
    if heard is not None and unit is not None:
        heard, deviation = heard * unit**2, deviation * unit**2
    return Outcome(estimate, heard, deviation=deviation, detector=detector)


def _from_known_symbols(seen: Observation, known: Array) -> Outcome:
    channel = lmmse_channel(
        seen.y,
        seen.mask,
        known,
        gains=seen.gains,
        noise_variance=seen.noise_variance,
        correlation=seen.correlation,
    )
    return Outcome(Estimate(channel))
