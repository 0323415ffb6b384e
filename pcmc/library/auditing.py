"""Test a method's guarantee, from Python."""

from collections.abc import Callable, Mapping
from typing import Any

from pcmc.config.keys import flatten, within
from pcmc.config.schema import Config
from pcmc.config.validation import changed
from pcmc.core.audit.verdict import Audit, full_audit
from pcmc.core.numerics.checks import require, require_count
from pcmc.core.numerics.host import callback_errors
from pcmc.engine.devices import jax_options, select_devices
from pcmc.errors import InputError
from pcmc.methods.registry import refuse_large
from pcmc.pipeline.auditing import probe_of
from pcmc.plan.user_code import UserCode

# An audit takes thousands of runs, and a guarantee must hold at every size.
SMALL_SYSTEM = {
    "system.num_aps": 8,
    "system.num_users": 2,
    "system.tau_d": 14,
    "layout.size_m": 300,
}
# Any of these keys replaces that system.
SYSTEM_KEYS = ("system", "layout", "channels", "experiment", "scenario")
_FEWEST_TRIALS = 20


def audit(
    method: str | Callable[..., Any],
    settings: Mapping[str, Any] | None = None,
    *,
    experiment: str | None = None,
    scenario: str | None = None,
    plugins: Mapping[str, Callable[..., Any]] | None = None,
    trials: int = 1000,
    confidence: float = 0.95,
) -> Audit:
    """Try to refute a method's guarantee, and give a lower bound on its ε. A pass is no proof.

    It searches for two blocks of one AP whose messages differ the most. Then it checks the
    sensitivity, the noise, and what reaches the other APs: see docs/protocol.md.

    Args:
        method: The name of a built-in method or of a plugin; or your estimator itself.
        settings: As for `run_sweep`, at one point. Unless they, an experiment or a scenario
            describe a system, it has 8 APs, 2 users and 14 data slots.
        experiment: The name of an experiment.
        scenario: The name of a scenario.
        plugins: Your own functions, by name, as for `run_sweep`.
        trials: Runs on each of the two blocks. The bound cannot pass about ln(trials/4).
        confidence: That of the bound, from 0.5 to below 1.

    Returns:
        An `Audit`.

    Examples:
        >>> import pcmc
        >>> found = pcmc.audit("pilot_only", trials=50)
        >>> found.refuted, found.epsilon_lower_bound
        (False, 0.0)
    """
    from pcmc.pipeline.settings import compose  # Importing pcmc must not load Hydra.

    settings, plugins = dict(settings or {}), dict(plugins or {})
    require(isinstance(method, str) or callable(method), "`method` must be a name or an estimator")
    name = method if isinstance(method, str) else "yours"
    if not isinstance(method, str):
        plugins[name] = method
    if not (experiment or scenario or any(within(key, SYSTEM_KEYS) for key in flatten(settings))):
        settings |= SMALL_SYSTEM
    code = UserCode(plugins=plugins)
    return audit_config(
        name, compose(settings, experiment, scenario, code), code, trials, confidence
    )


def audit_config(
    name: str, config: Config, code: UserCode, trials: int, confidence: float
) -> Audit:
    from pcmc.pipeline.settings import only_point, plan_sweep

    require_count("trials", trials)
    require(trials >= _FEWEST_TRIALS, f"`trials` must be at least {_FEWEST_TRIALS}, not {trials}")
    require(0.5 <= confidence < 1, f"`confidence` must be from 0.5 to below 1, not {confidence}")
    config = only_point(config, "an audit")
    if config.eigensolver == "sampled":
        # That one never forms the noise that is in the messages.
        config = changed(config, {"eigensolver": "lanczos"})
    device = select_devices(config.device)[0]
    with jax_options(config.precision, device), callback_errors(f"estimator {name}"):
        (simulation,) = plan_sweep(changed(config, {"methods": [name]}), code).simulations
        method, (aps, _, _, users, _, data) = simulation.method, simulation.scene.sizes
        if sent := method.message_sizes(method.parameters()):
            refuse_large({"APs × the numbers that each sends": aps * sent.uplink_numbers})
        probe = probe_of(simulation, device.platform, "quick")
        if not probe.is_finite():
            raise InputError(f"{name} gives NaN or infinity on a drawn block; mend that first")
        label = f"On {aps} APs, {users} users and {data} data slots, {name}"
        return full_audit(probe, label, config.privacy.delta, trials, confidence)
