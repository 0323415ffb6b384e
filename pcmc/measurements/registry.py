"""All measurements, and all columns."""

import importlib
import inspect
import pkgutil
import re

from pcmc import measurements
from pcmc.config.schema import Config, extended_config
from pcmc.errors import InputError
from pcmc.measurements.own_scores import own_column
from pcmc.measurements.rates.downlink import DOWNLINK
from pcmc.measurements.rates.uplink import UPLINK
from pcmc.plan.columns import Column
from pcmc.plan.planning import added_settings
from pcmc.plan.simulation import Measurement
from pcmc.results.rows import RUN_COLUMNS
from pcmc.results.run import Run

# The order of their columns, which programs may rely on. Any other measurement follows.
_ORDER = (
    *("Accuracy", "UserErrorRates", "OwnScores", "RareErrors", "Disclosure", "DecisionBound"),
    *(
        "Coverage",
        "LocationAttack",
        "UplinkRates",
        "DownlinkRates",
        "Energy",
        "Packets",
        "Delivery",
    ),
)
# Limits, figures, files and kept scores, which no column declares; and families that may grow.
_OTHER_NAMES = re.compile(
    r".*_(lo|hi|ieee|worst_case|rare)|layout|report|ser_clear|ber_clear|waterfall|trust|coverage"
    r"|located|attackers|(rates|downlink)_cdf|location_(map|error|vs_nmse|vs_ser)"
    r"|user_(block_errors|positions)|any_block_error|(error|channel)_energy|(position|reading)_.*"
    r"|(rare|se_mean|se_95_likely|downlink_se|located_within|location_error)_.*"
)
# These are free for a user's score unless the key asks for them.
_TAKEN_ONLY_BY = {
    "scores.energy": re.compile(r"power_share|power_w(_.*)?|energy_efficiency_.*"),
    "scores.user_ser": re.compile(r"user_ser"),
    "coding.scheme": re.compile(r"(packet_error|goodput)(_private)?|packet_data_bits"),
    "delivery.watched_s": re.compile(r"delivery_.*"),
    "rate.schemes": re.compile(r"se_bound_.*"),
}
_LONGEST_NAME = 200


def find_measurements() -> list[type[Measurement]]:
    """Every measurement that a module of this package defines."""
    kinds = []
    for entry in pkgutil.walk_packages(measurements.__path__, f"{measurements.__name__}."):
        for kind in vars(importlib.import_module(entry.name)).values():
            is_own = inspect.isclass(kind) and kind.__module__ == entry.name
            if is_own and issubclass(kind, Measurement) and not inspect.isabstract(kind):
                kinds.append(kind)
    places = {name: place for place, name in enumerate(_ORDER)}
    return sorted(kinds, key=lambda kind: places.get(kind.__name__, len(places)))


MEASUREMENTS = find_measurements()


def declared_columns() -> list[Column]:
    """The columns of results.csv, with each family as one."""
    return [*RUN_COLUMNS, *(column for kind in MEASUREMENTS for column in kind.columns)]


def columns_of(run: Run | None = None) -> dict[str, Column]:
    """Every column by its name, with those of the run's own scores and combiners."""
    declared = declared_columns()
    if run is None:
        return {each.name: each for column in declared for each in column.family()}
    schemes = UPLINK.schemes_in(run) | DOWNLINK.schemes_in(run)
    columns: dict[str, Column] = {}
    for column in declared:
        if column.placeholder == "SCHEME":
            column = column._replace(variants={**schemes, **column.variants})
        columns |= {each.name: each for each in column.family()}
    for entry in run.record.get("own_scores", ()):
        # A name is also a file's, and run.json may have been edited.
        for name in filter(str.isidentifier, entry["names"]):
            columns[name] = own_column(name, name in entry.get("error_rates", ()))
    return columns


def check_score_names(config: Config) -> None:
    """Refuse a user's score whose name could not be a column and a file of its own."""
    for name in config.value("scores.own"):
        if len(name.encode()) > _LONGEST_NAME:
            raise InputError(
                f"scores.own has {name[:20]}…, which is too long for a file's name; give it at "
                f"most {_LONGEST_NAME} letters"
            )
        if _is_taken(name.lower(), config) or name in config.sweep.grid:
            raise InputError(
                f"scores.own has {name}, which is like one of pcmc's own columns or files; "
                "give it another name"
            )


def _is_taken(name: str, config: Config) -> bool:
    for key, names in _TAKEN_ONLY_BY.items():
        if names.fullmatch(name):
            is_asked = config.value(key) and config.value(key) != "none"
            return bool(is_asked or _OTHER_NAMES.fullmatch(name))
    return name in columns_of() or bool(_OTHER_NAMES.fullmatch(name))


def config_schema() -> type[Config]:
    """The config, with the keys of every method and measurement."""
    return extended_config(added_settings(MEASUREMENTS))
