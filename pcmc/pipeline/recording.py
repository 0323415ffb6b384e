"""One method on one recorded block."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pcmc.config.schema import Privacy, RecordingFlags
from pcmc.core.estimators.interface import Observation
from pcmc.core.privacy.guarantee import Guarantee, Kind
from pcmc.core.realization.block import Block, Sizes
from pcmc.core.realization.detection import Fusion
from pcmc.errors import InputError
from pcmc.files.recording import Recording
from pcmc.methods.contract import Method, Need, kernel_inputs
from pcmc.methods.protocol import ProtocolMethod, protocol_of
from pcmc.methods.registry import METHODS, check_methods
from pcmc.methods.setup import Setup
from pcmc.pipeline.settings import compose
from pcmc.plan.user_code import UserCode
from pcmc.results.tables import FORMAT_VERSION

NO_TRUTH: dict[Need, str] = {"symbols": "simulate it in a sweep"}


def estimate_recording(
    name: str, recording: Recording, privacy: Privacy, flags: RecordingFlags
) -> tuple[dict[str, Any], Guarantee]:
    """The content of the output file, and the guarantee that it states."""
    observation = _observation(recording, privacy, flags)
    method = _method(_setup(name, observation, privacy, flags), flags)
    check_methods([method], _lacking(recording))
    if flags.comparison != "box" and "feedback" not in method.setup.settings:
        raise InputError(
            f"{name} compares nothing; use --method decision_feedback or soft_feedback, or drop "
            "--comparison"
        )
    parameters = method.parameters()
    guarantee = method.guarantee(parameters)
    # Without a seed, this takes 128 bits from the operating system.
    block = Block(
        jnp.asarray(np.random.SeedSequence(flags.seed).generate_state(4)),
        observation,
        observation.gains,
    )
    outcome = method.kernel()(block, jax.tree.map(jnp.asarray, kernel_inputs(method, parameters)))
    # Detection is in the clear, so it may use the masks to save work.
    counted = dataclasses.replace(observation, rf_chains=int(recording.mask.sum(1).max()))
    estimate = outcome.estimate
    symbols = Fusion(flags.fusion, flags.bits)(block._replace(observation=counted), outcome).symbols
    if not (jnp.isfinite(estimate.channel).all() and jnp.isfinite(symbols).all()):
        raise InputError(f"{name} overflowed; check that y, gains and the noise share their units")
    arrays = {"channel": estimate.channel, "symbols": symbols}
    if estimate.private_symbols is not None:
        arrays["symbols_private"] = outcome.private_decisions(flags.modulation)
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


def _method(setup: Setup, flags: RecordingFlags) -> Method:
    """A built-in method by its name, or a protocol by its module and name."""
    if setup.name in METHODS:
        return METHODS[setup.name](setup)
    options = {"rounds": flags.rounds} if flags.rounds else {}
    code = UserCode().load("plugins", "method", {"_target_": setup.name} | options)
    if (protocol := protocol_of(code)) is None:
        raise InputError(
            f"{setup.name} is no pcmc.PrivateProtocol, so pcmc cannot vouch for it on real data; "
            "write it as one, or call it from Python"
        )
    method = ProtocolMethod(setup, code, protocol)
    fields: dict[Need, str] = {"gains": "gains", "noise": "noise_variance"}
    needs = frozenset(need for need, field in fields.items() if method.uses(field))
    method.traits = method.traits._replace(needs=needs)
    return method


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


def _setup(name: str, observation: Observation, privacy: Privacy, flags: RecordingFlags) -> Setup:
    (aps, antennas, slots), (users, length) = observation.y.shape, observation.pilots.shape
    radius = flags.radius or "auto"
    sections: dict[str, dict[str, Any]] = {
        "fw": {
            "radius": radius,
            "tight_radius": radius,
            "iterations": flags.rounds or "auto",
            "npfw_iterations": flags.rounds or 200,
        },
        "als": {"rounds": flags.rounds or 3},
        "vote": {"rounds": flags.rounds or 5},
        "feedback": {"rounds": flags.rounds or 4, "comparison": flags.comparison},
    }
    own_settings = METHODS[name].settings if name in METHODS else ()
    settings = {setting.name: compose().value(setting.name) for setting in own_settings}
    for key in settings.keys() & sections.keys():
        # Not validated again: --rounds has a wider range than the config's keys.
        settings[key] = settings[key].model_copy(update=sections[key])
    # Undeclared, it is taken to be the paper's share. That only sets the default radius.
    chains = flags.rf_chains or -(-antennas // 2)
    return Setup(
        name=name,
        sizes=Sizes(aps, antennas, chains, users, length, slots - length),
        shapes=jax.eval_shape(lambda: observation),
        privacy=privacy,
        settings=settings,
        eigensolver="exact",
        unit=1.0,
        fusion=flags.fusion,
        bits=flags.bits,
        bound=flags.bound,
    )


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
    if guarantee.kind == Kind.DECISIONS:
        return (
            f"{name}: {guarantee.covers}. Those decisions are `symbols_private`; only a sweep can "
            "tell how often they are wrong. `symbols` uses detection statistics sent in the clear, "
            "and `channel` is for each AP's own eyes."
        )
    if guarantee.epsilon_per_ap is None:
        return f"{name}: {guarantee.covers}. `symbols` uses detection statistics sent in the clear."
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
