"""The large-scale state behind each realization, drawn from the config or read from files."""

import functools
import hashlib
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from pcmc.config.schema import Config
from pcmc.config.validation import changed
from pcmc.engine.placement import Placement, Positions, place_many
from pcmc.engine.trial import Links, Stream
from pcmc.errors import InputError
from pcmc.files.scenario_data import read_channels, read_gains, read_positions

_LAYOUTS_AT_ONCE = 32
# Reads a file through a cache that the points of one sweep share.
Reader = Callable[..., np.ndarray]


def addresses(seed: int, stream: Stream, indices: np.ndarray) -> np.ndarray:
    return np.stack(np.broadcast_arrays(seed, int(stream), indices), axis=1).astype(np.uint32)


class Scene:
    """`config` is the given one, with the sizes that its files set."""

    def __init__(self, config: Config, read: Reader) -> None:
        _refuse_conflicts(config)
        layout = config.layout
        self._gains = self._channels = aps = users = None
        sizes: dict[str, int] = {}
        if config.channels.file:
            self._channels = read(read_channels, config.channels, config.system.num_antennas)
            self._gains = np.mean(abs(self._channels) ** 2, axis=(0, 2))
            sizes["num_antennas"] = self._channels.shape[2]
            if len(self._channels) < config.realizations:
                raise InputError(
                    f"{config.channels.file} holds {len(self._channels)} realizations, fewer than "
                    f"realizations={config.realizations}; lower that, or check channels.axes"
                )
        if layout.file:
            self._gains = read(read_gains, layout)
        if self._gains is not None:
            sizes["num_aps"], sizes["num_users"] = self._gains.shape
        if layout.ap_positions.file:
            aps = read(read_positions, layout.ap_positions, "layout.ap_positions")
            sizes["num_aps"] = len(aps)
        if layout.user_positions.file:
            users = read(read_positions, layout.user_positions, "layout.user_positions")
            sizes["num_users"] = len(users)
        self.set_by_files = {f"system.{name}": size for name, size in sizes.items()}
        self.config = changed(config, self.set_by_files)
        self._given = Positions(aps, users)  # type: ignore[arg-type]
        anchor = next((points for points in (aps, users) if points is not None), np.zeros((1, 2)))
        self.centre = (anchor.min(0) + anchor.max(0)) / 2
        self._contents = (self._gains if self._channels is None else self._channels, aps, users)

    @property
    def has_positions(self) -> bool:
        return self._gains is None

    @functools.cached_property
    def digest(self) -> str:
        """Identifies the files by their numbers, wherever and however they are stored."""
        digest = hashlib.sha256()
        for values in self._contents:
            digest.update(b"-" if values is None else b"%d" % values.shape[-1] + values.tobytes())
        return digest.hexdigest()[:16]

    @functools.cached_property
    def typical_snr(self) -> np.ndarray:
        """Link SNRs of the first layouts, as (layouts, APs, users)."""
        layout = self.config.layout
        count = _LAYOUTS_AT_ONCE if layout.redraw_users else min(layout.count, _LAYOUTS_AT_ONCE)
        return np.asarray(self.links(Stream.SCORED, np.arange(count)).gains)

    @property
    def _snr_per_gain(self) -> float:
        system, layout = self.config.system, self.config.layout
        over_noise = layout.file and layout.units == "db_over_noise"
        floor_dbm = layout.reference_power_dbm if over_noise else system.noise_dbm
        extra_db = 0 if self._channels is None else self.config.channels.gain_db
        return float(10 ** ((system.power_dbm + extra_db - floor_dbm) / 10))

    def links(self, stream: Stream, indices: np.ndarray) -> Links:
        scale = self._snr_per_gain
        if self._gains is None:
            links = self._placed(stream, indices)[1]
            return links._replace(gains=links.gains * scale)
        gains: Any = np.broadcast_to(self._gains * scale, (len(indices), *self._gains.shape))
        if self._channels is None:
            return Links(gains)
        if stream == Stream.SCORED:
            return Links(gains, channel=self._channels[indices] * scale**0.5)
        # Tuning leaves the stored realizations to the scores: it draws Rayleigh fading.
        shape = (*self._channels.shape[1:], 2)
        seeds = addresses(self.config.seed, stream, indices)
        draws = np.stack([np.random.default_rng(seed).standard_normal(shape) for seed in seeds])
        return Links(gains, channel=draws @ [1, 1j] * np.sqrt(gains / 2)[:, :, None])

    def positions(self, stream: Stream, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the APs and of the users, each with one entry per realization."""
        aps, users = self._placed(stream, indices)[0]
        return np.asarray(aps), np.asarray(users)

    def _placed(self, stream: Stream, indices: np.ndarray) -> tuple[Positions, Links]:
        layout = self.config.layout
        if layout.redraw_users or layout.count > _LAYOUTS_AT_ONCE:
            starts = range(0, len(indices), _LAYOUTS_AT_ONCE)
            padded = np.resize(indices, (len(starts), _LAYOUTS_AT_ONCE))
            parts = [self._place(stream, part) for part in padded]
            return jax.tree.map(lambda *x: np.concatenate(x)[: len(indices)], *parts)
        return jax.tree.map(lambda x: x[indices % layout.count], self._few_layouts)

    @functools.cached_property
    def _few_layouts(self) -> tuple[Positions, Links]:
        return self._place(Stream.SCORED, np.arange(self.config.layout.count))

    def _place(self, stream: Stream, indices: np.ndarray) -> tuple[Positions, Links]:
        config, system, layout = self.config, self.config.system, self.config.layout
        spec = Placement(
            layout.model_copy(update={"seed": 0}),  # Traced, so that a sweep compiles once.
            config.fading,
            system.num_aps,
            system.num_users,
            system.num_antennas,
        )
        # In double precision on the host, so that a layout is the same on every device.
        with jax.enable_x64(True), jax.default_device(_host()):
            placed = place_many(
                spec,
                np.uint32(layout.seed),
                indices % layout.count,
                addresses(config.seed, stream, indices),
                self._given,
                self.centre,
            )
            return jax.device_get(placed)


def _host() -> Any:
    try:
        return jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return jax.local_devices()[0]


def _refuse_conflicts(config: Config) -> None:
    layout = config.layout
    tables = [
        key for key, file in (("layout", layout.file), ("channels", config.channels.file)) if file
    ]
    geometric = {
        "channels.file": len(tables) == 2,
        "layout.ap_positions.file": layout.ap_positions.file,
        "layout.user_positions.file": layout.user_positions.file,
        "layout.count": layout.count > 1,
        "layout.redraw_users": layout.redraw_users,
        "fading.correlation or fading.rician_k": config.fading.needs_angles,
        "scores.location": config.scores.location,
    }
    for key, is_set in geometric.items():
        if tables and is_set:
            raise InputError(
                f"{tables[0]}.file fixes the gains and has no geometry, so {key} cannot apply; "
                "drop one of them"
            )
