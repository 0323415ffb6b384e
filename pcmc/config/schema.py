"""The config keys that no method or measurement brings."""

import functools
from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import BeforeValidator, Field, create_model, model_validator

from pcmc.config.declaration import Affects, Condition, Setting, declaration_of, key
from pcmc.config.keys import flatten, with_values
from pcmc.config.radio import Adc, Channels, FadingSettings, Knowledge, LayoutSettings, System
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
    epsilon: Annotated[Number, Field(ge=1e-4, le=1e12)] = key(
        1, "ε, the budget; smaller is more private", label="Configured privacy budget ε"
    )
    delta: Annotated[Number, Field(ge=1e-30, lt=1)] = key(0.1, "δ", label="Privacy budget δ")
    observer: Literal["sum", "per_ap"] = key(
        "sum",
        "whom the exact methods are calibrated against: an observer of the sum (secure "
        "aggregation), or of each AP's message",
        label="Observer",
    )
    honest_aps: Annotated[Integer, Field(ge=1)] | None = key(
        None,
        "how many APs add their noise and keep it secret; null is all. It changes the ε that is"
        " reported for the sum, not the noise",
        label="Honest APs",
        affects=Affects.EXPERIMENT,
    )


class EstimationSettings(Section):
    tracking: bool = key(
        False,
        "true gives an estimate for each slot: for `pilot_lmmse`, `genie`, `perfect` and "
        "`decision_feedback`",
        label="Tracking",
    )


class Detection(Section):
    fusion: FusionRule = key(
        "average",
        "how the CPU combines the detection statistics; `centralized` hides nothing",
        label="Fusion",
    )
    noise_std: Annotated[Number, Field(ge=0, le=1e6)] = key(
        0,
        "noise that each AP adds to each statistic, beside symbols of power 1. Only the "
        "`l_mmse`, `lp_mmse` and `l_rzf` rates at full power count it; the others refuse it",
        label="Noise on each statistic",
    )

    @model_validator(mode="after")
    def _noise_on_symbols(self) -> Self:
        if self.noise_std and self.fusion != "average":
            raise ValueError("noise_std applies only to detection.fusion=average; drop one of them")
        return self


class Quantisation(Section):
    bits: Bits | None = key(
        None,
        "for each real number that an AP sends; null is floating point",
        label="Fronthaul bits per real number",
    )
    unquantised: tuple[str, ...] = key(
        (),
        "methods that ignore `bits`",
        needs=Condition("fronthaul.bits", lambda config: config.fronthaul.bits),
    )


class Scoring(Section):
    symbols: bool = key(
        True,
        "false leaves the error rates empty, and skips the payload wherever the estimate does "
        "not need it. Use it for rates",
    )


class Stop(Section):
    relative_width: Positive | None = key(
        None, "stop when the NMSE's interval is narrower than this share of it"
    )
    symbol_errors: Annotated[Integer, Field(ge=1)] | None = key(
        None, "stop after so many errors, in a method's own decisions too"
    )
    packet_errors: Annotated[Integer, Field(ge=1)] | None = key(None, "the same for lost packets")
    check_every: Annotated[Integer, Field(ge=10)] = key(
        100,
        "the targets are checked at these multiples",
        needs=Condition(
            "stop.relative_width, stop.symbol_errors or stop.packet_errors",
            lambda config: config.stop.has_target,
        ),
    )

    @property
    def has_target(self) -> bool:
        return bool(self.relative_width or self.symbol_errors or self.packet_errors)


class Sweep(Section):
    axis: str | None = key(None, "any numeric key")
    values: Annotated[tuple[Number, ...], Field(max_length=1000)] = key(
        (), "up to 1,000 values of that key"
    )
    grid: Annotated[
        dict[str, Annotated[list[Any], Field(min_length=1)]], BeforeValidator(_dotted)
    ] = key(
        None,
        "keys of any type, each with a list of values. Every combination runs at every value of"
        " the axis, for up to 10,000 points in all",
    )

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


class Hosts(Section):
    coordinator: str | None = key(None, "`host:port` of rank 0")
    processes: Annotated[Integer, Field(ge=1)] = key(1, "how many ranks there are")
    rank: Annotated[Integer, Field(ge=0)] = key(0, "this process's")
    bind: str | None = key(
        None, "where rank 0 listens, if the coordinator's name is not one of its own addresses"
    )
    wait_s: Positive = key(1800, "for rank 0 to start, or for a worker when there is none")
    scheduler: Text | None = key(
        None, "a Dask cluster of your own: its address, or its scheduler file"
    )
    key_file: Text | None = key(
        None, "the key that all hosts share; null is `~/.config/pcmc/cluster.key`"
    )
    rank_0_computes: bool = key(True, "false for a login node")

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


class PublishedResult(Section):
    receiver: Text
    ser: Annotated[Number, Field(ge=0, le=1)]


class PublishedSettings(Section):
    source: Text | None = key(None, "whose figures they are")
    results: tuple[PublishedResult, ...] = key((), "a list of `{receiver, ser}`")

    @model_validator(mode="after")
    def _credited(self) -> Self:
        if self.results and not self.source:
            raise ValueError("set published.source to say whose results these are")
        return self


class Config(Section):
    """The keys of the engine and of the radio environment."""

    system: System = key(System(), "the APs, the users and the block")
    layout: LayoutSettings = key(
        LayoutSettings(),
        "where they are. `layout.file`, a table of gains, takes the place of the geometry",
    )
    privacy: Privacy = key(
        Privacy(), "the budget, and whom it guards against", affects=Affects.SOME_SCORES
    )
    methods: Annotated[tuple[str, ...], Field(min_length=1)] = key(
        ("fw", "svd", "npfw", "npsvd", "pilot_only", "symbol_vote", "local", "genie"),
        "built-in methods, or plugins",
        affects=Affects.NOTHING,
    )
    estimators: dict[_Name, dict[str, Any]] = key(
        {}, "an older spelling of `plugins`", affects=Affects.SOME_SCORES
    )
    policies: dict[_Name, dict[str, Any]] = key(
        {}, "an older spelling of `plugins`, for rules", affects=Affects.SOME_SCORES
    )
    plugins: dict[_Name, dict[str, Any]] = key(
        {},
        "your own functions: `plugins.NAME._target_`, and any keyword arguments",
        affects=Affects.SOME_SCORES,
    )
    sweep: Sweep = key(Sweep(), "the points of the run", affects=Affects.NOTHING)
    fading: FadingSettings = key(FadingSettings(), "the channel on a layout")
    adc: Adc = key(Adc(), "the converters")
    channels: Channels = key(
        Channels(), "stored realizations, in place of the layout and the fading"
    )
    knowledge: Knowledge = key(
        Knowledge(), "errors in the gains that the APs believe", affects=Affects.SOME_SCORES
    )
    estimation: EstimationSettings = key(EstimationSettings(), "of a channel that changes")
    detection: Detection = key(Detection(), "of the payload, from statistics sent in the clear")
    fronthaul: Quantisation = key(Quantisation(), "the rounding of what the APs send")
    scores: Scoring = key(Scoring(), "what is measured")
    stop: Stop = key(
        Stop(),
        "end a point early, at the first check that meets any target",
        affects=Affects.EFFORT,
    )
    realizations: Annotated[Integer, Field(ge=1, le=100_000_000)] = key(
        500, "blocks for each method at each point", label="Realizations", affects=Affects.EFFORT
    )
    seed: Seed = key(0, "realization i depends on `seed` and i alone")
    precision: Literal["complex64", "complex128"] = key("complex64", "both have the same draws")
    eigensolver: Literal["sampled", "lanczos", "exact"] = key(
        "sampled", "of the completion methods", affects=Affects.SOME_SCORES
    )
    batch_size: Annotated[Integer, Field(ge=1, le=65_536)] | Auto = key(
        "auto", "realizations in one call to the devices", affects=Affects.EFFORT
    )
    vectorize: bool | Auto = key(
        "auto",
        "true takes a batch at once, as an accelerator wants; false loops over it in cache",
        affects=Affects.NOTHING,
    )
    autotune: bool | Auto = key(
        "auto",
        "true lets a GPU's compiler time its candidate kernels; `auto` does so in long runs only",
        affects=Affects.NOTHING,
    )
    device: Literal["auto", "cpu", "gpu", "tpu"] = key(
        "auto", "where it runs", affects=Affects.NOTHING
    )
    cpu_devices: Annotated[Integer, Field(ge=1, le=1024)] | Auto = key(
        "auto", "`auto` is one for each core", affects=Affects.NOTHING
    )
    distributed: Hosts = key(Hosts(), "many hosts", affects=Affects.NOTHING)
    output_dir: Text | None = key(
        None,
        "name one to be able to continue the run; null is Hydra's run folder",
        affects=Affects.NOTHING,
    )
    title: Text | None = key(None, "plain text over the figures", affects=Affects.NOTHING)
    published: PublishedSettings = key(
        PublishedSettings(), "others' SERs, to print beside the run's", affects=Affects.NOTHING
    )
    table_value: Number | None = key(
        None, "the one swept value whose rows end the run on screen", affects=Affects.NOTHING
    )
    table_score: Literal["nmse", "nmse_per_ap", "ser", "ser_private"] | None = key(
        None, "end with one table, of this score at each swept value", affects=Affects.NOTHING
    )
    profile: bool = key(
        False, "print where the time went, and keep that in run.json", affects=Affects.NOTHING
    )
    audit: bool = key(
        True, "false skips the quick audit of declared estimators", affects=Affects.NOTHING
    )

    def value(self, name: str) -> Any:
        """The value of a dotted key, or a whole section."""
        return functools.reduce(getattr, name.split("."), self)

    def affects(self, name: str) -> Affects:
        return declaration_of(type(self), name).affects


@functools.cache
def extended_config(settings: tuple[Setting, ...]) -> type[Config]:
    """The config with the keys that methods and measurements bring."""
    fields: dict[str, Any] = {}
    inner: dict[str, dict[str, Any]] = {}
    for setting in settings:
        section, _, name = setting.name.rpartition(".")
        owner = inner.setdefault(section, {}) if section else fields
        owner[name] = (setting.type, setting.declaration)
    for section, added in inner.items():
        declared = Config.model_fields[section]
        base: Any = declared.annotation
        extended = create_model(base.__name__, __base__=base, **added)
        fields[section] = (
            extended,
            Field(extended(), json_schema_extra=declared.json_schema_extra),
        )
    return create_model("Config", __base__=Config, **fields)


@functools.cache
def flat_defaults(schema: type[Config]) -> dict[str, Any]:
    """Every key's default, by its dotted name."""
    return flatten(schema().model_dump(mode="json"))


def default_settings(schema: type[Config]) -> dict[str, Any]:
    """Every key's default, nested, in the types that YAML has."""
    # Hydra cannot give keys to an empty dictionary without a plus, so the grid starts as null.
    return with_values(schema().model_dump(mode="json"), {"sweep.grid": None})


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
