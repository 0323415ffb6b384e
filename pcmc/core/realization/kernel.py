"""A method as a function of one block, and what comes of it."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import jax
from jaxtyping import Array, Complex, Float

from pcmc.core.estimators.interface import Estimate
from pcmc.core.model.signals import Modulation, decide
from pcmc.core.numerics.safe import propagate_nan
from pcmc.core.realization.block import Block
from pcmc.core.realization.messages import Form, Sent, SentMessages
from pcmc.core.receiver.detection import Detector

# An estimator's traced keyword arguments. Sweeping one of them compiles nothing anew.
Inputs: TypeAlias = dict[str, Any]


class Outcome(NamedTuple):
    """All that comes of one block. An estimator may return this in place of its `Estimate`."""

    estimate: Estimate
    messages: Sent | None = None
    # None: the paper's LMMSE detector.
    detector: Detector | None = None
    # The first slots' symbols, as far as the estimate took them for known. None: the pilots.
    known: Complex[Array, "users known_slots"] | None = None
    # The error variance of each entry of the channel, where the method has its own view of it.
    error: Float[Array, "aps antennas users *slots"] | None = None
    # Given if the private symbols are decisions already: the summed ratios whose signs they are.
    ratios: Float[Array, "edges 2 users data"] | None = None
    # The slots' modes in which a tracked estimate was expanded. None: any of the observation's.
    modes: Complex[Array, "modes slots"] | None = None

    def private_decisions(self, modulation: Modulation) -> Complex[Array, "users data"]:
        """Hard decisions on the private symbols; not finite if those are not."""
        soft = self.estimate.private_symbols
        assert soft is not None
        if self.ratios is not None:
            return soft
        return propagate_nan(decide(soft, modulation), soft)


@dataclass(frozen=True)
class Kernel:
    """An estimator with its static keyword arguments. Equal kernels share one compilation."""

    estimator: Callable[..., Any]
    options: tuple[tuple[str, Hashable], ...] = ()
    # Fields of the block that no AP knows, and that it gets as keywords all the same.
    truth: tuple[Literal["true_gains", "symbols", "equivalent_channel"], ...] = ()
    # The form of the `Messages` that it returns beside its estimate, if it does.
    sends: Form | None = None

    @classmethod
    def of(cls, estimator: Callable[..., Any], truth: Any = (), **options: Hashable) -> "Kernel":
        return cls(estimator, tuple(options.items()), truth)

    @jax.default_matmul_precision("highest")
    def __call__(self, block: Block, inputs: Inputs) -> Outcome:
        keywords = dict(self.options) | {name: getattr(block, name) for name in self.truth}
        result = self.estimator(block.key, block.observation, **keywords, **inputs)
        if self.sends:
            estimate, messages = result
            return Outcome(estimate, SentMessages(messages.uplink, self.sends, messages.downlink))
        return result if isinstance(result, Outcome) else Outcome(result)
