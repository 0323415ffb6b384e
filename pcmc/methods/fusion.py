"""Detection in the clear: what each AP sends once it has a channel, and what the CPU decides."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import jax
from jaxtyping import Array, Complex, Float

from pcmc.estimators.feedback.fit import Local, error_given, first_evidence, gather_locally
from pcmc.estimators.interface import Observation
from pcmc.methods.base import Block, Transcript
from pcmc.model.signals import amplitudes, decide
from pcmc.numerics.draws import uniform
from pcmc.numerics.rounding import quantise
from pcmc.receiver.detection import lmmse_detector
from pcmc.receiver.likelihood import as_statistics, decisions_from, likelihood_ratios


class Detected(NamedTuple):
    statistics: Complex[Array, "aps users data"]
    total: Complex[Array, "users data"]
    # Not finite if the statistics are not.
    symbols: Complex[Array, "users data"]


def error_variances(
    seen: Observation, transcript: Transcript
) -> Float[Array, "aps antennas users"]:
    """What each AP takes the error of its estimate to be."""
    if transcript.error is not None:
        return transcript.error
    known = seen.pilots if transcript.known is None else transcript.known
    return error_given(_locally(seen), known, transcript.estimate.channel)


def _locally(seen: Observation) -> Local:
    return gather_locally(seen.y, seen.mask, seen.gains, seen.noise_variance, seen.rf_chains)


@dataclass(frozen=True)
class Fusion:
    rule: Literal["average", "likelihood"] = "average"
    bits: int | None = None

    @jax.default_matmul_precision("highest")
    def __call__(self, block: Block, transcript: Transcript) -> Detected:
        # Methods fold small integers into their key; this one is apart from all of them.
        key = jax.random.fold_in(block.key, 2**31 - 2)
        fuse = self._by_likelihood if self.rule == "likelihood" else self._by_average
        statistics, total, symbols = fuse(key, block, transcript)
        return Detected(statistics, total, symbols + 0 * total)

    def _by_average(self, key: Array, block: Block, transcript: Transcript) -> Detected:
        seen, (channel, given, _) = block.seen, transcript.estimate
        if given is None:
            data = slice(seen.pilots.shape[1], None)
            detector = transcript.detector or lmmse_detector(
                seen.y[..., data],
                seen.mask[..., data],
                channel,
                seen.noise_variance,
                seen.rf_chains,
            )
            given, total = detector.per_ap(), detector.summed()
        else:
            total = given.sum(0)
        if bits := self.bits:
            keys = jax.random.split(key, len(given))
            given = jax.vmap(lambda key, message: quantise(key, message, bits))(keys, given)
            total = given.sum(0)
        return Detected(given, total, decide(total, seen.modulation))

    def _by_likelihood(self, key: Array, block: Block, transcript: Transcript) -> Detected:
        seen = block.seen
        local, channel = _locally(seen), transcript.estimate.channel
        evidence = first_evidence(local, channel, error_variances(seen, transcript))
        shape = (len(amplitudes(seen.modulation)) - 1, *evidence.pull.shape)
        dither = uniform(key, shape, local.y.dtype) if self.bits else None
        ratios, step = likelihood_ratios(evidence, seen.modulation, self.bits, dither)
        ratios = ratios[..., seen.pilots.shape[1] :]
        statistics = as_statistics(ratios * step)
        symbols = jax.lax.complex(*decisions_from(ratios.sum(3), seen.modulation))
        return Detected(statistics, statistics.sum(0), symbols)
