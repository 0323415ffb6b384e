"""Choose a block's stages from the config, and trace a user's before anything runs."""

import dataclasses
import functools
from typing import Any

import jax
import numpy as np
from jax.interpreters.partial_eval import dce_jaxpr

from pcmc.config.schema import Config
from pcmc.core.model.adc import WithAdcs
from pcmc.core.model.front_ends import beams, fixed, strongest_beams
from pcmc.core.model.network import Network
from pcmc.core.model.power_control import FractionalPower, RandomPower
from pcmc.core.model.stages import Stage, Stages
from pcmc.core.model.switches import switches
from pcmc.core.model.variation import Variation, count_waves
from pcmc.core.numerics.host import at_precision
from pcmc.core.realization.layout import Layout
from pcmc.errors import InputError
from pcmc.methods.registry import refuse_large
from pcmc.methods.user_function import UserFunction, trace
from pcmc.plan.scene import PlannedStages, Scene
from pcmc.plan.user_code import UserCode

FRONT_ENDS = {"switches": None, "fixed": fixed, "beams": beams, "strongest_beams": strongest_beams}
_CONTRACT = "it must be a pure JAX function of "


def plan_stages(config: Config, scene: Scene, user_code: UserCode) -> PlannedStages:
    sections, digests = [], []

    def choose(key: str, built_in: dict[str, Any]) -> tuple[Stage | None, UserFunction | None]:
        name = config.value(key)
        if code := user_code.plugin(config, key, name, built_in):
            sections.append(code.name)
            return Stage(code.function, f"plugin {name} for {key}"), code
        if built_in[name] is None:
            return None, None
        return Stage(built_in[name]), None

    powers = {
        "full": None,
        "fractional": FractionalPower(config.system.power_exponent),
        "random": RandomPower(config.system.power_spread_db),
    }
    power, power_code = choose("system.power_control", powers)
    fading, fading_code = choose("fading.model", {"gaussian": None})
    front_end, front_end_code = choose("system.front_end", FRONT_ENDS)
    chosen = {"system.power_control": power, "fading.model": fading, "system.front_end": front_end}
    keys = tuple(key for key, stage in chosen.items() if stage)
    if scene.grid.subcarriers > 1:
        keys = (*keys, "system.subcarriers")
    if variation := _variation(config):
        cause = "fading.doppler" if variation.doppler else "fading.delay_profile"
        fading, keys = Stage(variation), (*keys, cause)
    if bits := config.adc.bits:
        analog, pilots = front_end or Stage(switches), None
        if not scene.has_unit_power_pilots:
            pilots = tuple(scene.grid.positions[: scene.sizes.pilot_slots].tolist())
        front_end = Stage(WithAdcs(analog, bits, pilots), analog.label)
        keys = (*keys, "adc.bits")
    planned = PlannedStages(
        Stages(power, fading, front_end), variation=variation, keys=keys, adc_bits=bits
    )
    if not keys:
        return planned

    sizes, key, network = scene.sizes, jax.eval_shape(jax.random.key, 0), _network_shapes(scene)
    if power and power_code:
        traced = trace(str(power.label), _CONTRACT + "(key, network)", power.powers, key, network)
        digests.append(power_code.digest_of(traced))
    if fading:
        contract = _CONTRACT + "(key, network, *, antennas, slots)"
        function = functools.partial(fading.fading, slots=sizes.slots)
        traced = trace(str(fading.label), contract, function, key, network)
        if fading_code:
            used = _fields_used(traced, key, network)
            _refuse_unused_correlation(fading, used)
            planned = planned._replace(ignores_gains=not used.gains)
            digests.append(fading_code.digest_of(traced))
        channel, correlation = traced.out_info
        planned = planned._replace(
            changes_within_block=channel.ndim == 4, has_correlation=correlation is not None
        )
        network = dataclasses.replace(network, correlation=_shapes(correlation))
    if front_end:
        contract = _CONTRACT + "(key, received, network, *, rf_chains)"
        samples = functools.partial(front_end.samples, rf_chains=sizes.rf_chains)
        network = dataclasses.replace(network, scattering=None, line_of_sight=None)
        traced = trace(str(front_end.label), contract, samples, key, scene.shapes().y, network)
        if front_end_code:
            digests.append(front_end_code.digest_of(traced))
        _, _, basis, variance = traced.out_info
        planned = planned._replace(has_basis=basis is not None, has_distortion=variance is not None)
    ranks_beams = config.system.front_end == "strongest_beams" and network.correlation is not None
    if ranks_beams and config.knowledge.spread_db:
        planned = planned._replace(misjudges_beams=True)
        sections.append("knowledge.spread_db")
    return planned._replace(sections=tuple(sections), code="+".join(digests) or None)


def _variation(config: Config) -> Variation | None:
    """None if the built-in fading stays as it is for a block."""
    system, fading = config.system, config.fading
    symbols = system.slots // system.subcarriers
    waves = count_waves(fading.doppler, symbols)
    refuse_large({"waves for fading.doppler × slots": waves * system.slots})
    if fading.delay_profile != "none" and system.subcarriers > 1:
        spread = 1e-6 * fading.delay_spread_ns * system.subcarrier_spacing_khz
        return Variation(fading.doppler, symbols, system.subcarriers, fading.delay_profile, spread)
    return Variation(fading.doppler, symbols, system.subcarriers) if fading.doppler else None


def _shapes(tree: Any) -> Any:
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype), tree)


def _network_shapes(scene: Scene) -> Network:
    """Of the network that a block's stages get."""
    layout = scene.layouts(np.arange(1), with_fading=True).of_realization(0)
    layout = layout.filled_from(Layout(pilots=np.zeros(scene.sizes.users, np.int32)))
    return _shapes(at_precision(scene.network(layout), scene.precision))


def _fields_used(traced: Any, key: Any, network: Network) -> Network:
    """For each array of the network, whether the result of a traced stage depends on it."""
    jaxpr = traced.jaxpr.jaxpr
    is_used = dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars))[1]
    used: Network = jax.tree.unflatten(jax.tree.structure((key, network)), is_used)[1]
    return used


def _refuse_unused_correlation(fading: Stage, used: Network) -> None:
    """Refuse a configured correlation that a user's fading would ignore."""
    spatial = used.correlation, used.scattering, used.line_of_sight
    if used.correlation is not None and not any(spatial):
        raise InputError(
            f"{fading.label} does not use network.correlation, so fading.correlation, "
            "fading.rician_k and layout.correlation.file cannot apply; drop them"
        )
