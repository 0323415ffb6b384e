"""The arrays that a point takes from the user's files."""

import functools
import hashlib
from collections.abc import Callable
from typing import Any

import numpy as np

from pcmc.config.radio import Channels, LayoutSettings, System
from pcmc.errors import InputError
from pcmc.files.arrays import LoadedArray
from pcmc.files.channels import read_channels
from pcmc.files.gains import read_gains
from pcmc.files.network import (
    read_clusters,
    read_correlation,
    read_pilot_indices,
    read_pilot_sequences,
)
from pcmc.files.positions import Plane, read_positions
from pcmc.notices import Notice
from pcmc.wording import counted

# Reads a file through a cache that the points of one sweep share.
Reader = Callable[..., LoadedArray]


class InputFiles:
    """The arrays from a user's files. Gains, correlation, pilots and clusters are by layout."""

    gains: np.ndarray | None = None
    channels: np.ndarray | None = None
    aps: np.ndarray | None = None
    users: np.ndarray | None = None
    heights: np.ndarray | None = None
    user_heights: np.ndarray | None = None
    correlation: np.ndarray | None = None
    pilots: np.ndarray | None = None
    clusters: np.ndarray | None = None
    sequences: np.ndarray | None = None

    def __init__(
        self, layout: LayoutSettings, channels: Channels, system: System, read: Reader
    ) -> None:
        # The config keys that the files set, and a line on each thing that was read.
        self.sizes: dict[str, Any] = {}
        self.notices: list[Notice] = []
        # Stored channels that share one realization, as its subcarriers do.
        self.subcarriers = 1
        self._read = read
        if channels.file:
            self._take_channels(channels, system)
        if layout.file:
            self._take_gains(layout)
        if self.gains is not None:
            _, self.sizes["system.num_aps"], self.sizes["system.num_users"] = self.gains.shape
        self._take_positions(layout)
        self._take_sequences(layout, system)
        self._take_network(layout, system)
        # Without its reader, it can be sent to other hosts.
        del self._read

    @property
    def centre(self) -> np.ndarray:
        anchor = next((x for x in (self.aps, self.users) if x is not None), np.zeros((1, 2)))
        return (anchor.min(0) + anchor.max(0)) / 2

    @functools.cached_property
    def scattering(self) -> np.ndarray | None:
        """A square root of each correlation matrix."""
        if self.correlation is None:
            return None
        values, vectors = np.linalg.eigh(self.correlation)
        return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]

    @functools.cached_property
    def digest(self) -> str:
        """Identifies the files by their numbers, wherever and however they are stored."""
        digest = hashlib.sha256()
        main = [self.gains if self.channels is None else self.channels, self.aps, self.users]
        further = [self.heights, self.user_heights, self.correlation, self.pilots, self.clusters]
        # The digest is stored, so an array that is absent must leave it as it is.
        arrays = main + further if any(x is not None for x in further) else main
        if self.sequences is not None:
            arrays.append(self.sequences)
        for values in arrays:
            digest.update(b"-" if values is None else b"%d" % values.shape[-1] + values.tobytes())
        if self.subcarriers > 1:
            digest.update(b"%d" % self.subcarriers)
        return digest.hexdigest()[:16]

    def _take(self, reader: Callable[..., LoadedArray], *arguments: Any) -> LoadedArray:
        loaded = self._read(reader, *arguments)
        self.notices += loaded.notices()
        return loaded

    def _take_channels(self, channels: Channels, system: System) -> None:
        stored = self._take(read_channels, channels, system.num_antennas).values
        self.subcarriers, self.channels = stored.shape[1], stored.reshape(-1, *stored.shape[2:])
        self.gains = np.mean(abs(self.channels) ** 2, axis=(0, 2))[None]
        self.sizes["system.num_antennas"] = self.channels.shape[2]

    def _take_gains(self, layout: LayoutSettings) -> None:
        loaded = self._take(read_gains, layout)
        self.gains, count = loaded.values, len(loaded.values)
        if layout.count > count:
            raise InputError(
                f"layout.file holds {counted(count, 'table')} of gains, so layout.count "
                f"cannot apply at {layout.count}; lower it"
            )
        self.sizes |= loaded.settings
        if layout.count == 1 < count:
            self.sizes["layout.count"] = count

    def _take_positions(self, layout: LayoutSettings) -> None:
        """Both files share one map projection."""
        plane: Plane | None = None
        if layout.ap_positions.file:
            loaded = self._take(read_positions, layout.ap_positions, "layout.ap_positions", plane)
            (self.aps, self.heights), plane = _split_heights(loaded.values), loaded.plane
            self.sizes["system.num_aps"] = len(self.aps)
        if layout.user_positions.file:
            loaded = self._take(
                read_positions, layout.user_positions, "layout.user_positions", plane
            )
            if self.aps is not None and (plane is None) != (loaded.plane is None):
                raise InputError(
                    "one file of positions is in degrees and the other in a plane; "
                    "give both the same way"
                )
            self.users, self.user_heights = _split_heights(loaded.values)
            self.sizes["system.num_users"] = len(self.users)

    def _take_sequences(self, layout: LayoutSettings, system: System) -> None:
        if not layout.pilot_sequences.file:
            return
        loaded = self._take(read_pilot_sequences, layout.pilot_sequences, system.tau_p)
        self.sequences, self.sizes["system.tau_p"] = loaded.values, loaded.values.shape[1]

    def _take_network(self, layout: LayoutSettings, system: System) -> None:
        aps = self.sizes.get("system.num_aps", system.num_aps)
        users = self.sizes.get("system.num_users", system.num_users)
        if layout.correlation.file:
            self.correlation = self._take(read_correlation, layout.correlation).values
            _, *links, antennas, _ = self.correlation.shape
            if links != [aps, users]:
                raise InputError(
                    f"layout.correlation.file is for {links[0]} APs and {links[1]} users, and the "
                    f"layout has {aps} and {users}; check layout.axes and layout.correlation.axes"
                )
            if self.sizes.setdefault("system.num_antennas", antennas) != antennas:
                raise InputError(
                    f"layout.correlation.file is for {antennas} antennas, and channels.file has "
                    f"{self.sizes['system.num_antennas']}; check the files and their axes"
                )
        if layout.pilots.file:
            self.pilots = self._take(read_pilot_indices, layout.pilots, users).values
            needed = int(self.pilots.max()) + 1
            if self.sequences is not None:
                if needed > len(self.sequences):
                    raise InputError(
                        f"layout.pilots.file needs {needed} pilots, and "
                        f"layout.pilot_sequences.file has {len(self.sequences)}; correct one"
                    )
            elif system.tau_p is None:
                self.sizes["system.tau_p"] = needed * (system.pilot_repeats or 1)
        if layout.clusters.file:
            self.clusters = self._take(read_clusters, layout.clusters, aps, users).values
        count = layout.count if self.gains is None else len(self.gains)
        for key in ("correlation", "pilots", "clusters"):
            if (values := getattr(self, key)) is not None and len(values) not in (1, count):
                raise InputError(
                    f"layout.{key}.file is for {len(values)} layouts, and the gains are for "
                    f"{count}; give one for each, or one for all"
                )
        if self.correlation is not None:
            gains = np.ones(()) if self.gains is None else self.gains
            if ((gains > 0) & ~self.correlation.any((3, 4))).any():
                raise InputError(
                    "layout.correlation.file has a zero matrix for a link whose gain is not zero; "
                    "check that both are of one layout"
                )


def _split_heights(points: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    return np.ascontiguousarray(points[:, :2]), points[:, 2] if points.shape[1] == 3 else None
