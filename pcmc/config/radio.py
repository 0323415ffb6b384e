"""The keys that describe the radio environment. `schema` says how to add one."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictInt, model_validator

from pcmc.config.values import (
    Auto,
    Decibels,
    Integer,
    NonNegative,
    Number,
    Positive,
    Section,
    Seed,
    Text,
)
from pcmc.core.model.geometry import Area
from pcmc.core.model.signals import Modulation

MAX_SAMPLES = 2**25
MAX_APS, MAX_USERS = 10_000, 1024


class System(Section):
    num_aps: Annotated[Integer, Field(ge=1, le=MAX_APS)]
    num_users: Annotated[Integer, Field(ge=1, le=MAX_USERS)]
    num_antennas: Annotated[Integer, Field(ge=1, le=64)]
    num_rf_chains: Annotated[Integer, Field(ge=1)]
    tau_d: Annotated[Integer, Field(ge=1, le=4000)]
    tau_p: Annotated[Integer, Field(ge=1, le=MAX_USERS)] | None
    pilots: Literal["orthonormal", "unit_power"]
    modulation: Modulation
    power_dbm: Decibels
    noise_dbm: Decibels
    # "cyclic", "greedy", or the name of a user's rule.
    pilot_assignment: str = "cyclic"
    # Each of these may also name a plugin.
    power_control: str = "full"
    front_end: str = "switches"
    # Of fractional and of random power control.
    power_exponent: Annotated[Number, Field(ge=-1, le=1)] = -0.5
    power_spread_db: Annotated[Number, Field(ge=0, le=60)] = 10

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
    map: bool = False

    @model_validator(mode="after")
    def _has_a_scale(self) -> Self:
        if self.map and not self.decorrelation_m:
            raise ValueError(
                "map needs a distance; set layout.shadowing.decorrelation_m, say to 50"
            )
        return self


class FileSource(Section):
    file: Text | None = None
    variable: Text | None = None
    # Of a table: headers or numbers from 1; first:last or first:last:step; and a number of rows.
    columns: Annotated[tuple[StrictInt | str, ...], Field(min_length=1)] | None = None
    rows: Annotated[Text, Field(pattern=r"^\d*:\d*(:[1-9]\d*)?$")] | None = None
    sample: Annotated[Integer, Field(ge=1)] | None = None


class PositionSource(FileSource):
    units: Literal["auto", "m", "km", "cm", "mm", "ft", "lat_lon", "lon_lat"] = "auto"


class Correlation(FileSource):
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


class PilotSequences(FileSource):
    axes: (
        Auto | tuple[Literal["pilot"], Literal["slot"]] | tuple[Literal["slot"], Literal["pilot"]]
    ) = "auto"


class Layout(FileSource):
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
    ap_positions: PositionSource
    user_positions: PositionSource
    units: Literal["linear", "db", "loss_db", "db_over_noise"]
    reference_power_dbm: Decibels
    axes: Auto | tuple[Literal["ap", "user", "layout"], ...]
    long: bool | None = None
    correlation: Correlation = Correlation()
    pilots: FileSource = FileSource()
    pilot_sequences: PilotSequences = PilotSequences()
    clusters: FileSource = FileSource()
    ap_placement: Literal["random", "grid", "grid_to_edges"] = "random"

    @property
    def wrap_m(self) -> float | None:
        return self.size_m if self.wrap_around else None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.wrap_around and self.area != "square":
            raise ValueError("wrap_around needs layout.area=square")
        if self.ap_placement != "random" and self.area != "square":
            raise ValueError(f"ap_placement={self.ap_placement} needs layout.area=square")
        if self.ap_placement == "grid_to_edges" and self.wrap_around:
            raise ValueError("wrap_around would join the APs on opposite edges; use a plain grid")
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
    # Or the name of a plugin.
    model: str = "gaussian"
    doppler: Annotated[Number, Field(ge=0, le=0.5)] = 0

    @model_validator(mode="after")
    def _one_model(self) -> Self:
        if self.doppler and self.model != "gaussian":
            raise ValueError("doppler applies only to fading.model=gaussian; drop one of them")
        return self

    @property
    def needs_angles(self) -> bool:
        return self.correlation != "none" or self.rician_k > 0


class Adc(Section):
    bits: Annotated[Integer, Field(ge=1, le=12)] | None = None


class Channels(FileSource):
    axes: (
        Literal["auto", "book", "sionna", "deepmimo"]
        | tuple[Literal["realization", "ap", "antenna", "user", "part", "subcarrier", "path"], ...]
    )
    imaginary: Text | None = None
    skip_bad: bool = False
    axes_stated: bool = False
    trust_axes: bool
    gain_db: Decibels

    @model_validator(mode="after")
    def _named_once(self) -> Self:
        if isinstance(self.axes, tuple) and any(
            self.axes.count(axis) > 1 for axis in ("ap", "antenna", "part")
        ):
            raise ValueError("name each of ap, antenna and part once among the axes")
        return self


class Knowledge(Section):
    bias_db: Annotated[Number, Field(ge=-30, le=30)]
    spread_db: Annotated[Number, Field(ge=0, le=30)]
