"""Types and limits of every config key. The defaults are in conf/.

A key added after a release needs a default here as well: stored results are matched on the
keys that differ from these defaults.
"""

from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import BeforeValidator, Field, model_validator

from pcmc.config.keys import flatten
from pcmc.config.radio import Channels, Fading, Knowledge, Layout, System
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
from pcmc.model.signals import Modulation


def _dotted(value: Any) -> Any:
    return flatten(value) if isinstance(value, dict) else {} if value is None else value


class Privacy(Section):
    epsilon: Annotated[Number, Field(ge=1e-4, le=1e12)]
    delta: Annotated[Number, Field(ge=1e-30, lt=1)]
    observer: Literal["sum", "per_ap"]
    honest_aps: Annotated[Integer, Field(ge=1)] | None = None


class FrankWolfe(Section):
    radius: Positive | Auto
    tight_radius: Positive | Auto
    iterations: Iterations | Auto
    npfw_iterations: Iterations
    tuner: Literal["grid", "gradient"]
    gradient_steps: Iterations


class Vote(Section):
    rounds: Annotated[Integer, Field(ge=1, le=100)]


class Feedback(Section):
    rounds: Annotated[Integer, Field(ge=1, le=100)] = 4


class Detection(Section):
    fusion: Literal["average", "likelihood"] = "average"


class Quantisation(Section):
    bits: Bits | None = None
    unquantised: tuple[str, ...] = ()


class Attack(Section):
    blocks: Annotated[Integer, Field(ge=1, le=10_000)] = 1
    known_users: Annotated[Integer, Field(ge=0)] = 0
    knows_switches: bool = False

    def __str__(self) -> str:
        return (
            f"{self.blocks} block{'s' * (self.blocks > 1)}, {self.known_users} known "
            f"user{'s' * (self.known_users != 1)}, switches {'un' * (not self.knows_switches)}known"
        )


class Rate(Section):
    schemes: tuple[str, ...] = ()
    clusters: Literal["all", "dcc"] = "all"
    power: Literal["full", "fractional", "max_min"] = "full"
    exponent: Annotated[Number, Field(ge=-1, le=1)] = -0.5
    bound: Literal["auto", "use_and_then_forget"] = "auto"


class Scoring(Section):
    spectral_efficiency: bool
    location: bool
    attack_training: Annotated[Integer, Field(ge=10, le=5000)]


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
        if self.bind is not None and not split_address(self.bind)[0]:
            raise ValueError("set distributed.bind to a host or host:port")
        return self


class Config(Section):
    system: System
    layout: Layout
    privacy: Privacy
    methods: Annotated[tuple[str, ...], Field(min_length=1)]
    estimators: dict[Annotated[str, Field(pattern=r"^[A-Za-z]\w*$")], dict[str, Any]]
    sweep: Sweep
    fading: Fading
    channels: Channels
    knowledge: Knowledge
    fw: FrankWolfe
    vote: Vote
    feedback: Feedback = Feedback()
    detection: Detection = Detection()
    fronthaul: Quantisation = Quantisation()
    attack: Attack = Attack()
    rate: Rate = Rate()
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
    trust_table: bool = False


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
    seed: Annotated[Integer, Field(ge=0, lt=2**64)] | None = None
