"""The keys that describe the radio environment, and the files that can stand for parts of it."""

from typing import Annotated, Literal, Self

from pydantic import Field, StrictInt, model_validator

from pcmc.config.declaration import Affects, Condition, key, when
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
from pcmc.core.model.delay_profiles import DelayProfile
from pcmc.core.model.geometry import Area
from pcmc.core.model.signals import Modulation

MAX_SAMPLES = 2**25
MAX_APS, MAX_USERS = 10_000, 1024
_DRAWN = Condition(
    "a drawn layout, in place of layout.file or channels.file",
    lambda config: not (config.layout.file or config.channels.file),
)
_SCATTERING = when("fading.correlation", "local_scattering")
_OFDM = Condition("system.subcarriers above 1", lambda config: config.system.subcarriers > 1)
_DELAYS = Condition(
    "fading.delay_profile and system.subcarriers",
    lambda config: config.fading.delay_profile != "none" and config.system.subcarriers > 1,
)


class System(Section):
    num_aps: Annotated[Integer, Field(ge=1, le=MAX_APS)] = key(
        100, "M, the number of APs", label="Number of APs"
    )
    num_users: Annotated[Integer, Field(ge=1, le=MAX_USERS)] = key(
        5, "K, the number of users", label="Number of users"
    )
    num_antennas: Annotated[Integer, Field(ge=1, le=64)] = key(
        4, "N_a, the antennas of each AP", label="Antennas per AP"
    )
    num_rf_chains: Annotated[Integer, Field(ge=1)] = key(
        2, "N_r, the antennas that an AP samples at once", label="RF chains per AP"
    )
    tau_d: Annotated[Integer, Field(ge=1, le=4000)] = key(
        95, "τ_d, the data slots of a block", label="Payload length (slots)"
    )
    tau_p: Annotated[Integer, Field(ge=1, le=MAX_USERS)] | None = key(
        None,
        "τ_p, the pilot slots; null is K for each of `pilot_repeats`. With fewer pilots than "
        "users, they are dealt out in turn",
        label="Pilot length (slots)",
    )
    pilots: Literal["orthonormal", "unit_power"] = key(
        "orthonormal",
        "an orthonormal pilot has the energy of one data symbol, spread over its slots; with "
        "`unit_power` each pilot symbol is as strong as a data symbol",
        label="Pilots",
    )
    modulation: Modulation = key(
        "qpsk", "of the payload; `symbol_vote` takes only the first two", label="Modulation"
    )
    power_dbm: Decibels = key(30, "each user's transmit power", label="Transmit power (dBm)")
    noise_dbm: Decibels = key(-100, "the receiver noise", label="Noise power (dBm)")
    pilot_assignment: str = key("cyclic", "or `greedy`, or a plugin", label="Pilot assignment")
    power_control: str = key(
        "full", "or `fractional`, `random`, or a plugin", label="Power control"
    )
    front_end: str = key(
        "switches", "or `fixed`, `beams`, `strongest_beams`, or a plugin", label="Front end"
    )
    power_exponent: Annotated[Number, Field(ge=-1, le=1)] = key(
        -0.5, "of fractional power control", needs=when("system.power_control", "fractional")
    )
    power_spread_db: Annotated[Number, Field(ge=0, le=60)] = key(
        10,
        "of random power control",
        label="Spread of the random powers (dB)",
        needs=when("system.power_control", "random"),
    )
    subcarriers: Annotated[Integer, Field(ge=1, le=1024)] = key(
        1, "S; the τ_p + τ_d slots must fill whole OFDM symbols of S each", label="Subcarriers"
    )
    subcarrier_spacing_khz: Annotated[Positive, Field(le=1e6)] = key(
        30, "between neighbouring subcarriers", label="Subcarrier spacing (kHz)", needs=_DELAYS
    )
    pilot_placement: Literal["first", "spread"] = key(
        "first", "whether the pilots open the block, or are spread over it", label="Pilot placement"
    )
    pilot_repeats: Annotated[Integer, Field(ge=1, le=MAX_USERS)] | None = key(
        None,
        "how often each pilot is sent within the τ_p slots. null is 1, or with `spread` as often "
        "as leaves each user its own pilot. Pilots from a file are not repeated, but "
        "spread in so many groups",
        label="Repeats of each pilot",
    )

    @property
    def pilot_slots(self) -> int:
        return self.num_users * (self.pilot_repeats or 1) if self.tau_p is None else self.tau_p

    @property
    def repeats(self) -> int:
        """`pilot_repeats`, or what its default comes to."""
        if self.pilot_repeats or self.pilot_placement == "first":
            return self.pilot_repeats or 1
        possible = range(1, self.pilot_slots // self.num_users + 1)
        return max((n for n in possible if self.pilot_slots % n == 0), default=1)

    @property
    def num_pilots(self) -> int:
        """How many orthogonal pilots there are."""
        return self.pilot_slots // self.repeats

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
        if self.pilot_slots % self.repeats:
            raise ValueError(
                f"tau_p={self.tau_p} slots cannot hold pilot_repeats={self.repeats} equal pilots; "
                f"set system.tau_p to a multiple of {self.repeats}"
            )
        samples = self.num_aps * self.num_antennas * self.slots
        if samples > MAX_SAMPLES:
            raise ValueError(
                f"a block of {samples:,} samples (APs × antennas × slots) is past the limit of "
                f"{MAX_SAMPLES:,}; lower num_aps, num_antennas or tau_d"
            )
        return self


class PathLoss(Section):
    reference_db: Decibels = key(36.8, "the loss at the reference distance")
    reference_m: Positive = key(1, "the reference distance")
    exponents: tuple[Annotated[Number, Field(ge=0, le=10)], ...] = key(
        (3.67,), "one for each slope"
    )
    breakpoints_m: tuple[Positive, ...] = key((), "where the slopes meet")

    @model_validator(mode="after")
    def _one_exponent_a_slope(self) -> Self:
        if len(self.exponents) != len(self.breakpoints_m) + 1:
            raise ValueError("give one more exponent than breakpoints_m")
        if sorted(self.breakpoints_m) != list(self.breakpoints_m):
            raise ValueError("list breakpoints_m in increasing order")
        return self


class Shadowing(Section):
    std_db: Annotated[Number, Field(ge=0, le=30)] = key(
        8, "its standard deviation", label="Shadowing deviation (dB)"
    )
    decorrelation_m: NonNegative = key(
        0, "the distance between users at which its correlation is a half; 0 makes them independent"
    )
    beyond_m: NonNegative = key(0, "shorter links have none")
    map: bool = key(
        False,
        "true keeps one field for each AP, wherever the users are drawn",
        label="Shadowing stays",
    )

    @model_validator(mode="after")
    def _has_a_scale(self) -> Self:
        if self.map and not self.decorrelation_m:
            raise ValueError(
                "map needs a distance; set layout.shadowing.decorrelation_m, say to 50"
            )
        return self


class FileSource(Section):
    file: Text | None = key(None, "the file's path", affects=Affects.READING)
    variable: Text | None = key(None, "the variable or sheet within it", affects=Affects.READING)
    columns: Annotated[tuple[StrictInt | str, ...], Field(min_length=1)] | None = key(
        None, "of a table: headers, or numbers from 1", affects=Affects.READING
    )
    rows: Annotated[Text, Field(pattern=r"^\d*:\d*(:[1-9]\d*)?$")] | None = key(
        None, "`first:last` or `first:last:step`, from 1", affects=Affects.READING
    )
    sample: Annotated[Integer, Field(ge=1)] | None = key(
        None, "so many of the rows, at random", affects=Affects.READING
    )


class PositionSource(FileSource):
    units: Literal["auto", "m", "km", "cm", "mm", "ft", "lat_lon", "lon_lat"] = key(
        "auto", "of the coordinates"
    )


class Correlation(FileSource):
    axes: tuple[Literal["antenna", "ap", "user", "layout"], ...] = key(
        ("antenna", "antenna", "ap", "user"), "in the file's order"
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
    ) = key("auto", "in the file's order; `auto` is `[pilot,slot]`")


class LayoutSettings(FileSource):
    seed: Seed = key(
        0, "chooses the positions and the shadowing, which stay fixed over a sweep", needs=_DRAWN
    )
    count: Annotated[Integer, Field(ge=1, le=100_000)] = key(
        1,
        "layouts to average over; realization i uses layout i mod `count`. Raising it from 1 "
        "draws all-new layouts, and raising it further keeps the earlier ones",
    )
    redraw_users: bool = key(
        False, "fresh users in every realization, and fresh shadowing unless it is a map"
    )
    area: Area = key("hexagon", "its shape", needs=_DRAWN)
    size_m: Positive = key(
        1000,
        "the hexagon's radius, or the square's side",
        label="Size of the area (m)",
        needs=_DRAWN,
    )
    wrap_around: bool = key(False, "joins a square's opposite edges", needs=_DRAWN)
    ap_height_m: NonNegative = key(0, "above the users", label="AP height (m)", needs=_DRAWN)
    min_distance_m: Positive = key(
        1, "the shortest distance that the path loss counts", needs=_DRAWN
    )
    path_loss: PathLoss = key(PathLoss(), "a power law, with one slope or more", needs=_DRAWN)
    shadowing: Shadowing = key(Shadowing(), "log-normal", needs=_DRAWN)
    ap_positions: PositionSource = key(
        PositionSource(), "a file with the APs' positions", affects=Affects.READING
    )
    user_positions: PositionSource = key(
        PositionSource(), "a file with the users' positions", affects=Affects.READING
    )
    units: Literal["linear", "db", "loss_db", "db_over_noise"] = key(
        "linear", "of the gains in `layout.file`"
    )
    reference_power_dbm: Decibels = key(
        30,
        "the transmit power at which `db_over_noise` is the SNR",
        needs=when("layout.units", "db_over_noise"),
    )
    axes: Auto | tuple[Literal["ap", "user", "layout"], ...] = key(
        "auto", "of `layout.file`, in its order", affects=Affects.READING
    )
    long: bool | None = key(
        None,
        "true if a table without headers has the columns AP, user and value",
        affects=Affects.READING,
    )
    correlation: Correlation = key(
        Correlation(), "a file with each link's correlation matrix", affects=Affects.READING
    )
    pilots: FileSource = key(FileSource(), "a file with each user's pilot", affects=Affects.READING)
    pilot_sequences: PilotSequences = key(
        PilotSequences(), "a file with the complex pilots", affects=Affects.READING
    )
    clusters: FileSource = key(
        FileSource(), "a file with 1 where an AP serves a user", affects=Affects.READING
    )
    ap_placement: Literal["random", "grid", "grid_to_edges"] = key(
        "random",
        "a grid needs a square area and a square number of APs; `grid` takes the centres of "
        "equal cells",
    )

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


class FadingSettings(Section):
    correlation: Literal["none", "local_scattering"] = key(
        "none",
        "`local_scattering` is of a half-wavelength array along y, with Gaussian spreads",
        label="Spatial correlation",
    )
    azimuth_spread_deg: Annotated[Number, Field(ge=0, le=60)] = key(
        15, "of the scatterers", label="Azimuth spread (degrees)", needs=_SCATTERING
    )
    elevation_spread_deg: Annotated[Number, Field(ge=0, le=60)] = key(
        15, "of the scatterers", label="Elevation spread (degrees)", needs=_SCATTERING
    )
    rician_k: Annotated[Number, Field(ge=0, le=1e6)] = key(
        0,
        "line-of-sight power over scattered power, linear; the line of sight has a fresh phase "
        "in each block",
        label="Rician K-factor",
    )
    model: str = key("gaussian", "or a plugin")
    doppler: Annotated[Number, Field(ge=0, le=0.5)] = key(
        0,
        "how fast the channel ages: speed × carrier frequency × the length of an OFDM symbol "
        "(with one subcarrier, of a slot), over the speed of light",
        label="Doppler shift × slot length",
    )
    delay_profile: DelayProfile = key(
        "none",
        "how the channel changes between subcarriers; the TDL profiles are those of TR 38.901",
        label="Delay profile",
        needs=_OFDM,
    )
    delay_spread_ns: Annotated[Positive, Field(le=1e6)] = key(
        300, "the profile's RMS delay spread", label="Delay spread (ns)", needs=_DELAYS
    )

    @model_validator(mode="after")
    def _one_model(self) -> Self:
        has_delays = self.delay_profile != "none"
        if (self.doppler or has_delays) and self.model != "gaussian":
            name = "doppler" if self.doppler else "delay_profile"
            raise ValueError(f"{name} applies only to fading.model=gaussian; drop one of them")
        if has_delays and self.rician_k:
            raise ValueError("no delay_profile has a line of sight; drop it, or fading.rician_k")
        return self

    @property
    def needs_angles(self) -> bool:
        return self.correlation != "none" or self.rician_k > 0


class Adc(Section):
    bits: Annotated[Integer, Field(ge=1, le=12)] | None = key(
        None, "for each real dimension of an RF chain's samples; null is ideal", label="ADC bits"
    )


class Channels(FileSource):
    axes: (
        Literal["auto", "book", "sionna", "deepmimo"]
        | tuple[Literal["realization", "ap", "antenna", "user", "part", "subcarrier", "path"], ...]
    ) = key(
        ("realization", "ap", "antenna", "user"),
        "in the file's order, or the name of its source",
        affects=Affects.READING,
    )
    imaginary: Text | None = key(
        None, "the variable that holds the imaginary part", affects=Affects.READING
    )
    skip_bad: bool = key(
        False, "true leaves out realizations that are all zero or hold NaN", affects=Affects.READING
    )
    axes_stated: bool = key(
        False,
        "true confirms the default `axes`, as typing them does",
        affects=Affects.READING,
    )
    trust_axes: bool = key(
        False, "true accepts a reading that looks like a mistake", affects=Affects.READING
    )
    gain_db: Decibels = key(
        0,
        "added to the stored channels",
        label="Added gain (dB)",
        needs=Condition("channels.file", lambda config: config.channels.file),
    )

    @model_validator(mode="after")
    def _named_once(self) -> Self:
        if isinstance(self.axes, tuple) and any(
            self.axes.count(axis) > 1 for axis in ("ap", "antenna", "part")
        ):
            raise ValueError("name each of ap, antenna and part once among the axes")
        return self


class Knowledge(Section):
    bias_db: Annotated[Number, Field(ge=-30, le=30)] = key(
        0, "an error that is common to all links", label="Bias of the believed gains (dB)"
    )
    spread_db: Annotated[Number, Field(ge=0, le=30)] = key(
        0,
        "the deviation of a Gaussian error in each link",
        label="Error of the believed gains (dB)",
    )
