"""Detection in the clear: what each AP sends once it has a channel, and what is then decided."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import jax
from jaxtyping import Array, Complex, Float

from pcmc.core.estimators.feedback.fit import (
    LocalSamples,
    error_variance_given,
    initial_likelihoods,
    local_samples,
)
from pcmc.core.estimators.interface import Estimate, Observation
from pcmc.core.model.grid import in_slots
from pcmc.core.model.signals import amplitudes, decide
from pcmc.core.numerics.draws import standard_normal, uniform
from pcmc.core.numerics.rounding import quantise
from pcmc.core.numerics.safe import propagate_nan
from pcmc.core.realization.block import Block
from pcmc.core.realization.kernel import Outcome
from pcmc.core.receiver.detection import centralized_terms, lmmse_detector
from pcmc.core.receiver.likelihood import as_statistics, decisions_from, likelihood_ratios

FusionRule = Literal["average", "likelihood", "centralized"]


class Detected(NamedTuple):
    """The APs' detection statistics, their sum, and the decisions on it."""

    statistics: Complex[Array, "aps users data"]
    total: Complex[Array, "users data"]
    # Not finite if the statistics are not.
    symbols: Complex[Array, "users data"]
    # The summed likelihood ratios, if the decisions are their signs.
    ratios: Float[Array, "edges 2 users data"] | None = None


def finished_estimate(block: Block, outcome: Outcome, detected: Detected | None) -> Estimate:
    """The estimate as it is scored: at the antennas, and with the statistics that were sent."""
    estimate = outcome.estimate
    return estimate._replace(
        channel=block.observation.to_antennas(estimate.channel),
        local_symbols=detected.statistics if detected else estimate.local_symbols,
    )


def error_variances(
    observation: Observation, outcome: Outcome
) -> Float[Array, "aps antennas users *slots"]:
    """What each AP takes the error of its estimate to be."""
    if outcome.error is not None:
        return outcome.error
    known = observation.pilots if outcome.known is None else outcome.known
    local, channel = _locally(observation), outcome.estimate.channel
    if channel.ndim == 4:
        modes = observation.modes() if outcome.modes is None else outcome.modes
        local = local._replace(modes=modes)
    return error_variance_given(local, known, channel)


def _locally(observation: Observation) -> LocalSamples:
    return local_samples(
        observation.y,
        observation.mask,
        observation.gains,
        observation.noise_variance,
        observation.rf_chains,
    )


def _from_raw_samples(observation: Observation, outcome: Outcome) -> Detected:
    data = slice(observation.pilots.shape[1], None)
    terms = centralized_terms(
        observation.y[..., data],
        observation.mask[..., data],
        in_slots(outcome.estimate.channel, data),
        in_slots(error_variances(observation, outcome), data),
        observation.noise_variance,
    )
    return Detected(terms, terms.sum(0), decide(terms.sum(0), observation.modulation))


@dataclass(frozen=True)
class Fusion:
    """How the central processor combines the detection statistics."""

    rule: FusionRule = "average"
    bits: int | None = None
    # Of the complex noise that each AP adds to each statistic, beside symbols of power 1.
    noise_std: float = 0

    @jax.default_matmul_precision("highest")
    def __call__(self, block: Block, outcome: Outcome) -> Detected:
        # Methods fold small integers into their key; this one is apart from all of them.
        key = jax.random.fold_in(block.key, 2**31 - 2)
        if self.rule == "centralized":
            detected = _from_raw_samples(block.observation, outcome)
        elif self.rule == "likelihood":
            detected = self._by_likelihood(key, block, outcome)
        else:
            detected = self._by_average(key, block, outcome)
        return detected._replace(symbols=propagate_nan(detected.symbols, detected.total))

    def _by_average(self, key: Array, block: Block, outcome: Outcome) -> Detected:
        observation, (channel, given, _) = block.observation, outcome.estimate
        if given is None:
            data = slice(observation.pilots.shape[1], None)
            detector = outcome.detector or lmmse_detector(
                observation.y[..., data],
                observation.mask[..., data],
                in_slots(channel, data),
                observation.noise_variance,
                observation.rf_chains,
            )
            given, total = detector.per_ap(), detector.summed()
        else:
            total = given.sum(0)
        if self.noise_std:
            parts = standard_normal(
                jax.random.fold_in(key, 2**31), (2, *given.shape), given.real.dtype
            )
            given = given + jax.lax.complex(*(self.noise_std / 2**0.5 * parts))
            total = given.sum(0)
        if bits := self.bits:
            keys = jax.random.split(key, len(given))
            given = jax.vmap(lambda key, message: quantise(key, message, bits))(keys, given)
            total = given.sum(0)
        return Detected(given, total, decide(total, observation.modulation))

    def _by_likelihood(self, key: Array, block: Block, outcome: Outcome) -> Detected:
        observation = block.observation
        local, channel = _locally(observation), outcome.estimate.channel
        evidence = initial_likelihoods(local, channel, error_variances(observation, outcome))
        shape = (len(amplitudes(observation.modulation)) - 1, *evidence.matched.shape)
        dither = uniform(key, shape, local.y.dtype) if self.bits else None
        ratios, step = likelihood_ratios(evidence, observation.modulation, self.bits, dither)
        ratios = ratios[..., observation.pilots.shape[1] :]
        statistics = as_statistics(ratios * step)
        symbols = jax.lax.complex(
            *decisions_from(ratios.sum(3) > 0, observation.modulation, ratios.dtype)
        )
        return Detected(statistics, statistics.sum(0), symbols, ratios.sum(3) * step)
