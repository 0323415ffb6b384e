"""Types and limits of the config keys that no method or measurement brings.

The defaults are in conf/. A key added after a release needs a default here as well: stored results
are matched on the keys that differ from these defaults.
"""

import functools
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import BeforeValidator, Field, create_model, model_validator

from pcmc.config.keys import flatten
from pcmc.config.radio import Adc, Channels, Fading, Knowledge, Layout, System
from pcmc.config.values import (
    Auto,
    Bits,
    Integer,
    Iterations,
    NonNegative,
    Number,
    Positive,
    Section,
    Seed,
    Setting,
    Text,
)
from pcmc.core.model.signals import Modulation
from pcmc.core.realization.detection import FusionRule

# Where a user's functions are named. The last two are older spellings of the first.
USER_SECTIONS = ("plugins", "estimators", "policies")
_Name = Annotated[str, Field(pattern=r"^[A-Za-z]\w*$")]


def _dotted(value: Any) -> Any:
    return flatten(value) if isinstance(value, dict) else {} if value is None else value


class Privacy(Section):
    epsilon: Annotated[Number, Field(ge=1e-4, le=1e12)]
    delta: Annotated[Number, Field(ge=1e-30, lt=1)]
    observer: Literal["sum", "per_ap"]
    honest_aps: Annotated[Integer, Field(ge=1)] | None = None


class Detection(Section):
    fusion: FusionRule = "average"
    noise_std: Annotated[Number, Field(ge=0, le=1e6)] = 0

    @model_validator(mode="after")
    def _noise_on_symbols(self) -> Self:
        if self.noise_std and self.fusion != "average":
            raise ValueError("noise_std applies only to detection.fusion=average; drop one of them")
        return self


class Quantisation(Section):
    bits: Bits | None = None
    unquantised: tuple[str, ...] = ()


class Scoring(Section):
    symbols: bool = True


class Stop(Section):
    relative_width: Positive | None
    symbol_errors: Annotated[Integer, Field(ge=1)] | None
    check_every: Annotated[Integer, Field(ge=10)]


class Sweep(Section):
    axis: str | None
    values: Annotated[tuple[Number, ...], Field(max_length=1000)]
    grid: Annotated[
        dict[str, Annotated[list[Any], Field(min_length=1)]], BeforeValidator(_dotted)
    ] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _both_or_neither(self) -> Self:
        if (self.axis is None) != (not self.values):
            raise ValueError("set both sweep.axis and sweep.values, or neither")
        if len(set(self.values)) < len(self.values):
            raise ValueError("list each of the values once")
        return self


def split_address(address: str | None) -> tuple[str, int]:
    """The host and the port of host:port or [IPv6]:port; empty and zero where they are missing."""
    try:
        parts = urlsplit(f"//{address or ''}")
        return parts.hostname or "", parts.port or 0
    except ValueError:
        return "", 0


class Distributed(Section):
    coordinator: str | None
    processes: Annotated[Integer, Field(ge=1)]
    rank: Annotated[Integer, Field(ge=0)]
    bind: str | None = None
    wait_s: Positive = 1800
    scheduler: Text | None = None
    key_file: Text | None = None
    rank_0_computes: bool = True

    @property
    def listening(self) -> tuple[str, int]:
        """Where rank 0 listens. `bind` may leave out the port."""
        host, port = split_address(self.coordinator)
        own_host, own_port = split_address(self.bind)
        return own_host or host, own_port or port

    @model_validator(mode="after")
    def _reachable(self) -> Self:
        if self.rank >= self.processes:
            raise ValueError(f"rank must be below processes={self.processes}")
        if self.processes > 1 and not all(split_address(self.coordinator)):
            raise ValueError("set distributed.coordinator to the host:port of rank 0")
        if self.scheduler and self.processes > 1:
            raise ValueError("scheduler and processes each choose a cluster; drop one of them")
        if self.bind is not None and not split_address(self.bind)[0]:
            raise ValueError("set distributed.bind to a host or host:port")
        return self


class Config(Section):
    """The keys of the engine and of the radio environment."""

    system: System
    layout: Layout
    privacy: Privacy
    methods: Annotated[tuple[str, ...], Field(min_length=1)]
    estimators: dict[_Name, dict[str, Any]]
    policies: dict[_Name, dict[str, Any]] = Field(default_factory=dict)
    plugins: dict[_Name, dict[str, Any]] = Field(default_factory=dict)
    sweep: Sweep
    fading: Fading
    adc: Adc = Adc()
    channels: Channels
    knowledge: Knowledge
    detection: Detection = Detection()
    fronthaul: Quantisation = Quantisation()
    scores: Scoring
    stop: Stop
    realizations: Annotated[Integer, Field(ge=1, le=100_000_000)]
    seed: Seed
    precision: Literal["complex64", "complex128"]
    eigensolver: Literal["sampled", "lanczos", "exact"]
    batch_size: Annotated[Integer, Field(ge=1, le=65_536)] | Auto
    vectorize: bool | Auto
    device: Literal["auto", "cpu", "gpu", "tpu"]
    cpu_devices: Annotated[Integer, Field(ge=1, le=1024)] | Auto
    distributed: Distributed
    output_dir: Text | None
    title: Text | None
    table_value: Number | None = None
    table_score: Literal["nmse", "nmse_per_ap", "ser", "ser_private"] | None = None

    def value(self, key: str) -> Any:
        """The value of a dotted key, or a whole section."""
        return functools.reduce(getattr, key.split("."), self)


@functools.cache
def extended_config(settings: tuple[Setting, ...]) -> type[Config]:
    """The config with the keys that methods and measurements bring."""
    fields: dict[str, Any] = {}
    inner: dict[str, dict[str, Any]] = {}
    for setting in settings:
        section, _, name = setting.key.rpartition(".")
        owner = inner.setdefault(section, {}) if section else fields
        owner[name] = (setting.type, setting.default)
    for section, added in inner.items():
        base: Any = Config.model_fields[section].annotation
        fields[section] = (create_model(base.__name__, __base__=base, **added), ...)
    return create_model("Config", __base__=Config, **fields)


class RecordingFlags(Section):
    """The flags of `pcmc estimate`."""

    axes: str = "ap,antenna,slot"
    antennas: Annotated[Integer, Field(ge=1, le=64)] | None = None
    modulation: Modulation = "qpsk"
    noise_variance: NonNegative | None = None
    radius: Positive | None = None
    bound: Positive | None = None
    rf_chains: Annotated[Integer, Field(ge=1, le=64)] | None = None
    rounds: Iterations | None = None
    bits: Bits | None = None
    fusion: Literal["average", "likelihood"] = "average"
    comparison: Literal["box", "two_servers"] = "box"
    seed: Annotated[Integer, Field(ge=0, lt=2**64)] | None = None
