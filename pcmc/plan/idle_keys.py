"""Keys that are set, and cannot act. They get a warning, since released programs may set them."""

from collections.abc import Sequence

from pcmc.config.declaration import Affects, declared_keys
from pcmc.config.keys import flatten, within
from pcmc.config.schema import Config, flat_defaults
from pcmc.notices import Notice, warning
from pcmc.plan.identity import keys_read
from pcmc.plan.simulation import Simulation
from pcmc.wording import listed


def idle_key_warnings(simulations: Sequence[tuple[Config, Simulation]]) -> list[Notice]:
    """Each simulation comes with the config of its point."""
    first = simulations[0][0]
    idle: dict[str, list[str]] = {}
    for name in _chosen_keys(first):
        declared = declared_keys(type(first))[name]
        is_optional = declared.affects == Affects.SOME_SCORES or name == "privacy.honest_aps"
        if is_optional and not any(_reads(name, config, each) for config, each in simulations):
            idle.setdefault("a method that reads it", []).append(name)
        elif declared.needs and not any(declared.needs.holds(x) for x, _ in simulations):
            idle.setdefault(declared.needs.words, []).append(name)
    return [
        warning(f"{listed(names)} cannot change this run without {needed}")
        for needed, names in idle.items()
    ]


def _chosen_keys(config: Config) -> list[str]:
    """The keys that are swept or set. Scenarios set the layout's, so those must be swept."""
    settings = flatten(config.model_dump(mode="json"))
    swept = {config.sweep.axis, *config.sweep.grid}
    return [
        name
        for name, default in flat_defaults(type(config)).items()
        if name in swept or (settings[name] != default and not within(name, ("layout",)))
    ]


def _reads(name: str, config: Config, simulation: Simulation) -> bool:
    method, measurements = simulation.method, simulation.measurements
    if name == "privacy.honest_aps":
        return bool(method.guarantee(method.parameters()).noise)
    read = keys_read(
        config, simulation.scene, method, [x.demands() for x in measurements if x.scorer()]
    )
    read += tuple(name for x in measurements if not x.scorer() for name in x.demands().reads)
    return within(name, read) and name not in method.traits.ignores
