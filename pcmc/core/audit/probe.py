"""Run a method on a block in which APs have been replaced, and keep what an audit compares."""

import dataclasses
import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pcmc.core.estimators.interface import OWN_FIELDS
from pcmc.core.numerics.dependence import dependent_results, marked
from pcmc.core.privacy.guarantee import Guarantee, Kind
from pcmc.core.realization.block import Block
from pcmc.core.realization.kernel import Inputs, Kernel
from pcmc.core.realization.messages import GramMessages, Sent, SentMessages
from pcmc.core.realization.views import Release, messages_of


class ApBlock(NamedTuple):
    """What is private to one AP."""

    y: Any
    mask: Any
    gains: Any
    correlation: Any
    basis: Any
    front_end_noise: Any

    def scaled(self, amplitude: float) -> "ApBlock":
        return self._replace(y=self.y * amplitude, gains=self.gains * amplitude**2)


# Two blocks for the *target*, which is AP 0.
Pair = tuple[ApBlock, ApBlock]


class Traffic(NamedTuple):
    """Messages as real arrays. All but the last have a first axis of rounds."""

    target: Any
    # Those of the last AP, whose block is never replaced.
    bystander: Any
    total: Any
    first_sum_of_others: Any


class Outputs(NamedTuple):
    """All that a guarantee covers in one run."""

    traffic: Traffic | None
    # The arrays of the broadcast, and any private symbols.
    public: list[Any]
    # A row for each AP but the target.
    estimates: Any


class Probe:
    """A method with its claim, on one block. Every run takes the same compiled program."""

    def __init__(
        self,
        kernel: Kernel,
        inputs: Inputs,
        release: Release,
        claim: Guarantee,
        block: Block,
        seed: int,
        compiler_options: dict[str, Any],
    ) -> None:
        self.claim, self.aps, self.block = claim, release.aps, block
        self.noise_std = float(inputs.get("noise_std", 0))
        self.rounding = float(np.finfo(block.observation.y.dtype).eps)
        self.rng, self.compiler_options = np.random.default_rng(seed), compiler_options
        self._kernel, self._inputs, self._release = kernel, inputs, release
        self._keys = (np.array([seed, n], np.uint32) for n in itertools.count())
        self._compiled = jax.jit(self._observe, compiler_options=compiler_options)

    def fresh_keys(self, count: int) -> list[np.ndarray]:
        return list(itertools.islice(self._keys, count))

    def drawn(self, ap: int) -> ApBlock:
        return jax.tree.map(lambda x: np.asarray(x)[ap], _private_part(self.block))

    def run(self, key: np.ndarray, *replacements: ApBlock, noise_factor: float = 1) -> Outputs:
        """With these blocks at the first APs, and `noise_factor` times the noise."""
        seen = self._compiled(*self._arguments(key, replacements, noise_factor))
        return jax.tree.map(lambda x: np.asarray(x, float), seen)

    def trace(self, key: np.ndarray, *replacements: ApBlock) -> Outputs:
        """The same as a JAX function, for a gradient."""
        return self._observe(*self._arguments(key, replacements, 1))

    def is_finite(self) -> bool:
        """Whether every output on the drawn block is finite."""
        return all(np.isfinite(x).all() for x in jax.tree.leaves(self.run(next(self._keys))))

    def outputs_using_key(self) -> Outputs | None:
        """Which results are computed from the key; None if the method's callbacks hide that."""
        arguments = self._arguments(np.zeros(2, np.uint32), (), 1)
        try:
            return dependent_results(
                self._observe, arguments, (True, *marked(arguments[1:], False))
            )
        except (NotImplementedError, ValueError):
            return None

    def _arguments(self, key: Any, replacements: tuple[ApBlock, ...], noise_factor: float) -> Any:
        drawn = [self.drawn(ap) for ap in range(min(self.aps, 2))]
        chosen = [*replacements, *drawn[len(replacements) :]][: self.aps]
        blocks = jax.tree.map(lambda new, old: new.astype(old.dtype), chosen, drawn)
        inputs = dict(self._inputs)
        if self.noise_std:
            inputs["noise_std"] = np.asarray(noise_factor * self.noise_std, drawn[0].gains.dtype)
        return key, blocks, self.block, inputs

    def _observe(self, key: Array, blocks: list[ApBlock], block: Block, inputs: Inputs) -> Outputs:
        replaced = jax.tree.map(
            lambda old, *new: jnp.asarray(old).at[: len(new)].set(jnp.stack(new)),
            _private_part(block),
            *blocks,
        )
        observation = dataclasses.replace(block.observation, **replaced._asdict())
        block = block._replace(key_data=key, observation=observation)
        outcome = self._kernel(block, inputs)
        sent, (channel, _, symbols), traffic = outcome.messages, outcome.estimate, None
        # Under that promise, the messages reach nobody.
        if sent is not None and self.claim.kind != Kind.DECISIONS:
            each = _real_messages(sent, messages_of(sent, block.key, self._release))
            traffic = Traffic(each[:, 0], each[:, -1], each.sum(1), each[0, 1:].sum(0))
        public = jax.tree.leaves((getattr(sent, "broadcast", None), symbols))
        others = _real_parts(channel).reshape(self.aps, -1)[1:]
        return Outputs(traffic, [_real_parts(jnp.asarray(x)).ravel() for x in public], others)


def _private_part(block: Block) -> ApBlock:
    """Of all APs at once."""
    return ApBlock(**{name: getattr(block.observation, name) for name in OWN_FIELDS})


def _real_parts(x: Array) -> Array:
    return jnp.stack([x.real, x.imag], axis=-1) if jnp.iscomplexobj(x) else x


def _real_messages(sent: Sent, messages: Array) -> Array:
    """A Hermitian matrix has each number twice. Its two parts' sum has each once, at equal norm."""
    if isinstance(sent, GramMessages) or (isinstance(sent, SentMessages) and sent.form == "gram"):
        hermitian = (messages + messages.conj().mT) / 2
        return hermitian.real + hermitian.imag
    return _real_parts(messages)


def relative_change(before: np.ndarray, after: np.ndarray) -> float:
    """The largest change of any row over that row's size, in the entries that are finite."""
    is_finite = np.isfinite(before) & np.isfinite(after)
    before, after = np.where(is_finite, before, 0), np.where(is_finite, after, 0)
    size = np.linalg.norm(before, axis=-1) + np.linalg.norm(after, axis=-1)
    change = np.linalg.norm(before - after, axis=-1)
    return float(np.max(change / np.where(size > 0, size, 1), initial=0))


def norms(messages: np.ndarray) -> np.ndarray:
    """One for each round."""
    return np.linalg.norm(messages.reshape(len(messages), -1), axis=1)
