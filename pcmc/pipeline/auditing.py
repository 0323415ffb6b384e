"""Audit a simulation's method on one of its own blocks."""

import jax
import numpy as np

from pcmc.core.audit.probe import Probe
from pcmc.core.audit.verdict import quick_findings
from pcmc.core.numerics.host import at_precision, callback_errors
from pcmc.core.privacy.guarantee import Kind
from pcmc.core.realization.keys import Stream
from pcmc.engine.compilation import Level, compiler_options
from pcmc.engine.stages import draw_of, environment_of, items_of
from pcmc.errors import InputError
from pcmc.methods.contract import kernel_inputs, release_of
from pcmc.methods.custom import CustomMethod
from pcmc.methods.user_function import UserFunction
from pcmc.notices import Notice, warning
from pcmc.plan.simulation import Simulation

# A quick audit forms all the APs' messages in over a hundred runs.
_MOST_NUMBERS = 2**22


def probe_of(simulation: Simulation, platform: str, level: Level) -> Probe:
    """With the method's default parameters, since tuning never changes a guarantee."""
    method, scene, first = simulation.method, simulation.scene, np.array([0])
    layouts = scene.layouts(first, with_fading=True)
    environment = environment_of(scene, method.setup.privacy, Stream.SCORED, layouts)
    item = jax.tree.map(lambda x: x[0], items_of(scene, Stream.SCORED, first))
    draw = draw_of(scene, scene.sizes.data_slots)
    once = compiler_options(platform, "none", autotune=False)
    block = jax.jit(draw, compiler_options=once)(item, environment)
    if block.faults is not None:
        draw.refuse_faults(np.asarray(block.faults)[None], [0])
    parameters = method.parameters()
    inputs = method.differentiable(kernel_inputs(method, parameters))
    return Probe(
        kernel=method.kernel(),
        inputs=at_precision(jax.tree.map(np.asarray, inputs), scene.precision),
        release=release_of(method, parameters),
        claim=method.guarantee(parameters),
        block=block,
        seed=scene.seed,
        compiler_options=compiler_options(platform, level, autotune=False),
    )


def audit_claims(simulations: list[Simulation], platform: str) -> list[Notice]:
    """Audit each declared estimator at its first point. A refuted one has no ε anywhere."""
    findings: dict[UserFunction, list[str]] = {}
    notices = []
    for simulation in simulations:
        method, name = simulation.method, simulation.name
        if not isinstance(method, CustomMethod):
            continue
        if method.code not in findings:
            try:
                findings[method.code] = _quick_audit(simulation, platform)
            except _NotAudited as reason:
                findings[method.code] = []
                notices.append(warning(f"the claim of {name} was not audited, since {reason}"))
        if found := findings[method.code]:
            method.refutation = found[0]
            verdict = f"an audit refutes the guarantee of {name}, so it has no ε"
            notices += [warning(f"{verdict}: {finding}") for finding in found]
    return list(dict.fromkeys(notices))


class _NotAudited(Exception):
    """The message says why, and what to do."""


def _quick_audit(simulation: Simulation, platform: str) -> list[str]:
    method = simulation.method
    claim, sent = method.guarantee(method.parameters()), method.message_sizes(method.parameters())
    if claim.kind != Kind.CLAIMED or claim.epsilon_per_ap == np.inf:
        return []
    if sent and sent.uplink_numbers * method.setup.sizes.aps > _MOST_NUMBERS:
        raise _NotAudited("its messages are too large; run pcmc audit, which takes a small system")
    probe = probe_of(simulation, platform, "quick")
    try:
        with callback_errors("it"):
            return quick_findings(probe, method.setup.privacy.delta)
    except InputError as error:
        # The sweep itself stops if that happens on its own blocks too.
        raise _NotAudited(f"on an audit's blocks or noise {error}") from error
