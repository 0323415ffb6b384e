"""Types and limits of every config key. The defaults are in conf/.

A key added after a release needs a default here as well: stored results are matched on the
keys that differ from these defaults.
"""

from typing import Annotated, Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, StrictInt, model_validator

from pcmc.config.keys import flatten
from pcmc.model.geometry import Area
from pcmc.model.signals import Modulation
from pcmc.numerics.rounding import MOST_BITS

MAX_SAMPLES = 2**25
CHANNEL_AXES = ("realization", "ap", "antenna", "user")


def _not_a_flag(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("must be a number")
    return value


def _number_as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int | float) else value


def _dotted(value: Any) -> Any:
    return flatten(value) if isinstance(value, dict) else {} if value is None else value


Integer = Annotated[int, BeforeValidator(_not_a_flag)]
Number = Annotated[float, BeforeValidator(_not_a_flag)]
Text = Annotated[str, BeforeValidator(_number_as_text)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Decibels = Annotated[Number, Field(ge=-300, le=300)]
Seed = Annotated[Integer, Field(ge=0, lt=2**32)]
Iterations = Annotated[Integer, Field(ge=1, le=10_000)]
Bits = Annotated[Integer, Field(ge=1, le=MOST_BITS)]
Auto = Literal["auto"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class System(Section):
    num_aps: Annotated[Integer, Field(ge=1, le=10_000)]
    num_users: Annotated[Integer, Field(ge=1, le=256)]
    num_antennas: Annotated[Integer, Field(ge=1, le=64)]
    num_rf_chains: Annotated[Integer, Field(ge=1)]
    tau_d: Annotated[Integer, Field(ge=1, le=4000)]
    tau_p: Annotated[Integer, Field(ge=1, le=256)] | None
    pilots: Literal["orthonormal", "unit_power"]
    modulation: Modulation
    power_dbm: Decibels
    noise_dbm: Decibels
    pilot_assignment: Literal["cyclic", "greedy"] = "cyclic"

    @property
    def pilot_slots(self) -> int:
        return self.num_users if self.tau_p is None else self.tau_p

    @property
    def slots(self) -> int:
        return self.pilot_slots + self.tau_d

    @property
    def noise_watts(self) -> float:
        return float(10 ** ((self.noise_dbm - 30) / 10))

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.num_rf_chains > self.num_antennas:
            raise ValueError(
                f"num_rf_chains={self.num_rf_chains} exceeds num_antennas={self.num_antennas}; "
                f"set system.num_rf_chains to {self.num_antennas} or fewer"
            )
        samples = self.num_aps * self.num_antennas * self.slots
        if samples > MAX_SAMPLES:
            raise ValueError(
                f"a block of {samples:,} samples (APs × antennas × slots) is past the limit of "
                f"{MAX_SAMPLES:,}; lower num_aps, num_antennas or tau_d"
            )
        return self


class PathLoss(Section):
    reference_db: Decibels
    reference_m: Positive
    exponents: tuple[Annotated[Number, Field(ge=0, le=10)], ...]
    breakpoints_m: tuple[Positive, ...]

    @model_validator(mode="after")
    def _one_exponent_a_slope(self) -> Self:
        if len(self.exponents) != len(self.breakpoints_m) + 1:
            raise ValueError("give one more exponent than breakpoints_m")
        if sorted(self.breakpoints_m) != list(self.breakpoints_m):
            raise ValueError("list breakpoints_m in increasing order")
        return self


class Shadowing(Section):
    std_db: Annotated[Number, Field(ge=0, le=30)]
    decorrelation_m: NonNegative
    beyond_m: NonNegative


class Source(Section):
    file: Text | None = None
    variable: Text | None = None
    # Of a table: headers or numbers from 1; first:last or first:last:step; and a number of rows.
    columns: Annotated[tuple[StrictInt | str, ...], Field(min_length=1)] | None = None
    rows: Annotated[Text, Field(pattern=r"^\d*:\d*(:[1-9]\d*)?$")] | None = None
    sample: Annotated[Integer, Field(ge=1)] | None = None


class Places(Source):
    units: Literal["auto", "m", "km", "cm", "mm", "ft", "lat_lon", "lon_lat"] = "auto"


class Correlation(Source):
    axes: tuple[Literal["antenna", "ap", "user", "layout"], ...] = (
        "antenna",
        "antenna",
        "ap",
        "user",
    )

    @model_validator(mode="after")
    def _complete(self) -> Self:
        each = ["antenna", "antenna", "ap", "user"]
        if sorted(self.axes) not in (each, sorted([*each, "layout"])):
            raise ValueError("axes must name antenna twice, and ap and user once")
        return self


class Layout(Source):
    seed: Seed
    count: Annotated[Integer, Field(ge=1, le=100_000)]
    redraw_users: bool
    area: Area
    size_m: Positive
    wrap_around: bool
    ap_height_m: NonNegative
    min_distance_m: Positive
    path_loss: PathLoss
    shadowing: Shadowing
    ap_positions: Places
    user_positions: Places
    units: Literal["linear", "db", "loss_db", "db_over_noise"]
    reference_power_dbm: Decibels
    axes: Auto | tuple[Literal["ap", "user", "layout"], ...]
    long: bool | None = None
    correlation: Correlation = Correlation()
    pilots: Source = Source()
    clusters: Source = Source()

    @property
    def wrap_m(self) -> float | None:
        return self.size_m if self.wrap_around else None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.wrap_around and self.area != "square":
            raise ValueError("wrap_around needs layout.area=square")
        if self.redraw_users and self.user_positions.file:
            raise ValueError("redraw_users and user_positions.file exclude each other; drop one")
        if self.axes != "auto" and sorted(self.axes) not in (
            ["ap", "user"],
            ["ap", "layout", "user"],
        ):
            raise ValueError("axes must name ap and user once each, and layout for a stack")
        return self


class Fading(Section):
    correlation: Literal["none", "local_scattering"]
    azimuth_spread_deg: Annotated[Number, Field(ge=0, le=60)]
    elevation_spread_deg: Annotated[Number, Field(ge=0, le=60)]
    rician_k: Annotated[Number, Field(ge=0, le=1e6)]

    @property
    def needs_angles(self) -> bool:
        return self.correlation != "none" or self.rician_k > 0


class Channels(Source):
    axes: tuple[Literal["realization", "ap", "antenna", "user", "part", "subcarrier"], ...]
    imaginary: Text | None = None
    skip_bad: bool = False
    trust_axes: bool
    gain_db: Decibels

    @model_validator(mode="after")
    def _named_once(self) -> Self:
        if any(self.axes.count(axis) > 1 for axis in ("ap", "antenna", "part")):
            raise ValueError("name each of ap, antenna and part once among the axes")
        return self


class Knowledge(Section):
    bias_db: Annotated[Number, Field(ge=-30, le=30)]
    spread_db: Annotated[Number, Field(ge=0, le=30)]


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
    """The flags of pcmc.estimate."""

    axes: str
    antennas: Annotated[Integer, Field(ge=1, le=64)] | None
    modulation: Modulation
    noise_variance: NonNegative | None
    radius: Positive | None
    bound: Positive | None
    rf_chains: Annotated[Integer, Field(ge=1, le=64)] | None
    rounds: Iterations | None
    bits: Bits | None
    fusion: Literal["average", "likelihood"]
    seed: Annotated[Integer, Field(ge=0, lt=2**64)] | None
