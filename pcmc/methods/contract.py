"""What a method is. The rest of pcmc uses this contract, and never a method's name.

At its heart is an estimator, `(key, observation, **inputs)`, as a user would write one. All else
is optional, and a default claims nothing: no guarantee, and no key that can be ignored.
"""

import abc
import math
from collections.abc import Callable, Mapping
from typing import Any, ClassVar, Literal, NamedTuple, Protocol

import numpy as np

from pcmc.config.declaration import Setting
from pcmc.core.privacy.guarantee import SILENT, UNKNOWN, Guarantee
from pcmc.core.realization.kernel import Inputs, Kernel
from pcmc.core.realization.messages import MessageSizes
from pcmc.core.realization.views import Release
from pcmc.methods.setup import Setup

# own_pilots: no two users share a pilot. symbols: the true payload or channel, which only
# a simulation has.
Need = Literal["gains", "noise", "own_pilots", "symbols"]


class Traits(NamedTuple):
    """Fixed facts about a method."""

    needs: frozenset[Need] = frozenset()
    # Which of the keys that all methods share change its results.
    reads: tuple[str, ...] = ("privacy", "knowledge", "eigensolver")
    # Keys of its own `settings` that do not, if those are declared to affect only some scores.
    ignores: tuple[str, ...] = ()
    # What its estimate is made from.
    basis: Literal["pilot_mmse", "pilots", "payload"] = "payload"
    # Why its results changed, oldest first. Each entry is a revision: scores that were stored
    # before it are kept apart, and computed again.
    changes: tuple[str, ...] = ()
    # A digest of its computation, for code that has no such list.
    code: str | None = None
    # False if it brings a detector of its own.
    detects_by_lmmse: bool = True
    # True if its estimate comes with the detection statistics, which pcmc then does not form.
    has_own_statistics: bool = False
    # True if rare blocks, which a run may not meet at all, can carry its pooled NMSE.
    fails_rarely: bool = False
    # How it can estimate each slot: under `estimation.tracking`, from the slots' modes or from the
    # true channel; or always, by a user's own code.
    tracks_by: Literal["modes", "truth", "own"] | None = None


class Cost(NamedTuple):
    """What a method takes, roughly, for memory checks and estimates of time."""

    # The time for one AP and slot, in Frank-Wolfe rounds.
    effort: float
    # The entries of its largest arrays, by what they are a product of.
    arrays: Mapping[str, int] = {}
    tuning_realizations: int = 0


class Parameters(NamedTuple):
    """A method's free parameters, as the store keeps them."""

    rounds: int = 1
    # Any further numbers, which only the method can read.
    tuned: tuple[float, ...] = ()

    @classmethod
    def from_json(cls, fields: list[Any]) -> "Parameters":
        rounds, tuned = fields
        return cls(rounds, tuple(tuned))


class Tuner(Protocol):
    """The engine's help with a search. It uses realizations that are never scored."""

    def best_of(self, candidates: list[Parameters]) -> Parameters:
        """The candidate with the lowest NMSE."""

    def descend(
        self,
        kernel: Kernel,
        inputs: Inputs,
        apply: Callable[[Inputs, Inputs], Inputs],
        start: Inputs,
        steps: int,
    ) -> Inputs:
        """Variables that lower the NMSE of the kernel on `apply(inputs, variables)`."""

    def better(self, first: Parameters, second: Parameters) -> Parameters:
        """The one with the lower NMSE, on realizations that neither has seen."""


class Method(abc.ABC):
    """A way to estimate the channel, at one setup."""

    # For a legend. Default: its name.
    label: ClassVar[str | None] = None
    # The config keys that it brings. Their values are in `setup.settings`.
    settings: ClassVar[tuple[Setting, ...]] = ()
    traits: Traits = Traits()

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    @property
    def tracks(self) -> bool:
        """Whether its estimate has a last axis of slots."""
        is_asked = self.setup.mode_count is not None
        return self.traits.tracks_by == "own" or (is_asked and self.traits.tracks_by is not None)

    @abc.abstractmethod
    def kernel(self) -> Kernel: ...

    def parameters(self, tuner: Tuner | None = None) -> Parameters:
        """Its free parameters: the best that the tuner finds, or without one the defaults."""
        return Parameters()

    def inputs(self, parameters: Parameters) -> Inputs:
        """Its traced keywords, other than the `noise_std` that a noisy guarantee adds."""
        return {}

    def differentiable(self, inputs: Inputs) -> Inputs:
        """Keywords with the same result, under which the kernel has a reverse derivative."""
        return inputs

    def guarantee(self, parameters: Parameters) -> Guarantee:
        return UNKNOWN

    def message_sizes(self, parameters: Parameters) -> MessageSizes | None:
        """What an AP sends and receives to estimate its channel; None if that is unknown."""
        return None

    def describe(self, parameters: Parameters, snr: np.ndarray) -> dict[str, Any]:
        """The chosen parameters, for run.json. `snr` is APs × users.

        Above 1, an entry `noise_to_signal` says that the privacy noise drowns the signal.
        """
        return {}

    def code_on(self, data_slots: int) -> str | None:
        """As `traits.code`, for blocks of another length, which it must then accept."""
        return None

    def cost(self) -> Cost:
        return Cost(effort=self.setup.sizes.users)


class SilentMethod(Method):
    """A method by which each AP estimates its channel alone, and sends nothing for that."""

    def guarantee(self, parameters: Parameters) -> Guarantee:
        return SILENT

    def message_sizes(self, parameters: Parameters) -> MessageSizes:
        return MessageSizes()


def kernel_inputs(method: Method, parameters: Parameters, runs: int = 1) -> Inputs:
    """The kernel's traced keywords, for one of `runs` runs that share the privacy budget.

    Gaussian releases compose to √runs times the sensitivity, and so need that much more noise.
    """
    inputs, noise = method.inputs(parameters), method.guarantee(parameters).noise
    if noise:
        return inputs | {"noise_std": noise * math.sqrt(runs / method.setup.sizes.aps)}
    return inputs


def release_of(method: Method, parameters: Parameters) -> Release:
    setup, granted = method.setup, method.guarantee(parameters).view
    return Release(setup.name, setup.sizes.aps, setup.bits, parameters.rounds, granted)
