"""One method on one recorded block."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pcmc.config.schema import (
    Detection,
    Feedback,
    FrankWolfe,
    Privacy,
    Quantisation,
    RecordingFlags,
    Vote,
)
from pcmc.errors import InputError
from pcmc.estimators.interface import Observation
from pcmc.files.recording import Recording
from pcmc.methods.base import Block, Need, Setup, Sizes
from pcmc.methods.fusion import Fusion
from pcmc.methods.registry import METHODS, prepare
from pcmc.privacy.guarantee import Guarantee
from pcmc.results.tables import FORMAT_VERSION

NO_TRUTH: dict[Need, str] = {"symbols": "simulate it in a sweep"}


def estimate_recording(
    name: str, recording: Recording, privacy: Privacy, flags: RecordingFlags
) -> tuple[dict[str, Any], Guarantee]:
    """The content of the output file, and the guarantee that it states."""
    seen = _observation(recording, privacy, flags)
    (method,) = prepare([METHODS[name]], _setup(seen, privacy, flags), _lacking(recording))
    parameters = method.default()
    guarantee = method.guarantee(parameters)
    # Without a seed, this takes 128 bits from the operating system.
    block = Block(
        jnp.asarray(np.random.SeedSequence(flags.seed).generate_state(4)), seen, seen.gains
    )
    transcript = method.kernel()(block, jax.tree.map(jnp.asarray, method.inputs(parameters)))
    # Detection is in the clear, so it may use the masks to save work.
    counted = dataclasses.replace(seen, rf_chains=int(recording.mask.sum(1).max()))
    estimate = transcript.estimate
    symbols = Fusion(flags.fusion, method.bits)(block._replace(seen=counted), transcript).symbols
    if not (jnp.isfinite(estimate.channel).all() and jnp.isfinite(symbols).all()):
        raise InputError(f"{name} overflowed; check that y, gains and the noise share their units")
    arrays = {"channel": estimate.channel, "symbols": symbols}
    if estimate.private_symbols is not None:
        arrays["symbols_private"] = transcript.private_decisions(flags.modulation)
    budget = {
        "epsilon": privacy.epsilon,
        "delta": privacy.delta,
        "honest_aps": privacy.honest_aps or len(recording.y),
        "true_epsilon_sum": guarantee.epsilon_sum,
        "true_epsilon_per_ap": guarantee.epsilon_per_ap,
    }
    stated = {label: value for label, value in budget.items() if value is not None}
    return {label: np.asarray(array) for label, array in arrays.items()} | {
        "format_version": FORMAT_VERSION,
        "method": name,
        **(stated if guarantee.epsilon_per_ap is not None else {}),
        "privacy_statement": _statement(name, guarantee, privacy, flags),
    }, guarantee


def _observation(recording: Recording, privacy: Privacy, flags: RecordingFlags) -> Observation:
    """What is shared between APs comes from shapes and flags, never from an AP's data."""
    (aps, antennas, _), users = recording.y.shape, len(recording.pilots)
    counts = recording.mask.sum(1).max(1)
    chains = flags.rf_chains or antennas
    if not counts.max() <= chains <= antennas:
        raise InputError(
            f"--rf-chains is {chains}, but AP {counts.argmax() + 1} samples {counts.max()} of its "
            f"{antennas} antennas at once; give a number from {counts.max()} to {antennas}"
        )
    # A method that uses no gains still takes its working unit from them.
    stand_in = np.ones((aps, users))
    return Observation(
        y=jnp.asarray(recording.y),
        mask=jnp.asarray(recording.mask),
        pilots=jnp.asarray(recording.pilots),
        gains=jnp.asarray(stand_in if recording.gains is None else recording.gains),
        correlation=None,
        noise_variance=jnp.asarray(recording.noise_variance or 0.0),
        epsilon=jnp.asarray(privacy.epsilon),
        delta=jnp.asarray(privacy.delta),
        rf_chains=chains,
        modulation=flags.modulation,
    )


def _setup(seen: Observation, privacy: Privacy, flags: RecordingFlags) -> Setup:
    (aps, antennas, slots), (users, length) = seen.y.shape, seen.pilots.shape
    radius: Any = flags.radius or "auto"
    fw = FrankWolfe(
        radius=radius,
        tight_radius=radius,
        iterations=flags.rounds or "auto",
        npfw_iterations=flags.rounds or 200,
        tuner="grid",
        gradient_steps=1,
    )
    # Undeclared, it is taken to be the paper's share. That only sets the default radius.
    chains = flags.rf_chains or -(-antennas // 2)
    sizes = Sizes(aps, antennas, chains, users, length, slots - length)
    # --rounds has a wider range than vote.rounds.
    vote = Vote.model_construct(rounds=flags.rounds or 5)
    feedback = Feedback.model_construct(rounds=flags.rounds or Feedback().rounds)
    link = (feedback, Detection(fusion=flags.fusion), Quantisation(bits=flags.bits))
    shapes = jax.eval_shape(lambda: seen)
    return Setup(sizes, shapes, privacy, fw, vote, "exact", 1.0, flags.bound, *link)


def _lacking(recording: Recording) -> dict[Need, str]:
    lacking = dict(NO_TRUTH)
    if recording.gains is None:
        lacking["gains"] = "pass --gains"
    if recording.noise_variance is None:
        lacking["noise"] = "pass --noise-variance"
    if not recording.has_independent_pilots:
        lacking["own_pilots"] = "record with independent pilots"
    return lacking


def _statement(name: str, guarantee: Guarantee, privacy: Privacy, flags: RecordingFlags) -> str:
    if guarantee.epsilon_per_ap is None:
        return (
            f"{name}: {guarantee.covers}. Those decisions are `symbols_private`; only a sweep can "
            "tell how often they are wrong. `symbols` uses detection statistics sent in the clear, "
            "and `channel` is for each AP's own eyes."
        )
    of_sum = guarantee.epsilon_sum
    summed = "" if of_sum is None else f"{of_sum:.4g} against an observer of the sum and "
    return (
        f"{name}: true epsilon {summed}"
        f"{guarantee.epsilon_per_ap:.4g} against an observer of each message, at "
        f"delta={privacy.delta:g} ({guarantee.covers}). `symbols` uses detection statistics sent "
        "in the clear; `channel` is for each AP's own eyes. The pilots, the sizes, the noise "
        "variance and the flags are taken to be public. The noise is floating-point, seeded "
        + ("by the operating system." if flags.seed is None else "by --seed, which can undo it.")
    )
