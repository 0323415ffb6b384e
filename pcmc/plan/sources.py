"""The arrays that a point takes from the user's files."""

import functools
import hashlib
from collections.abc import Callable

import numpy as np

from pcmc.config.schema import Channels, Layout
from pcmc.files.scenario_data import read_channels, read_gains, read_positions

# Reads a file through a cache that the points of one sweep share.
Reader = Callable[..., np.ndarray]


class Sources:
    def __init__(self, layout: Layout, channels: Channels, antennas: int, read: Reader) -> None:
        self.gains = self.channels = self.aps = self.users = None
        sizes: dict[str, int] = {}
        if channels.file:
            self.channels = read(read_channels, channels, antennas)
            self.gains = np.mean(abs(self.channels) ** 2, axis=(0, 2))
            sizes["num_antennas"] = self.channels.shape[2]
        if layout.file:
            self.gains = read(read_gains, layout)
        if self.gains is not None:
            sizes["num_aps"], sizes["num_users"] = self.gains.shape
        if layout.ap_positions.file:
            self.aps = read(read_positions, layout.ap_positions, "layout.ap_positions")
            sizes["num_aps"] = len(self.aps)
        if layout.user_positions.file:
            self.users = read(read_positions, layout.user_positions, "layout.user_positions")
            sizes["num_users"] = len(self.users)
        # The config keys that the files set.
        self.sizes = {f"system.{name}": size for name, size in sizes.items()}

    @property
    def centre(self) -> np.ndarray:
        anchor = next((x for x in (self.aps, self.users) if x is not None), np.zeros((1, 2)))
        return (anchor.min(0) + anchor.max(0)) / 2

    @functools.cached_property
    def digest(self) -> str:
        """Identifies the files by their numbers, wherever and however they are stored."""
        digest = hashlib.sha256()
        for values in (
            self.gains if self.channels is None else self.channels,
            self.aps,
            self.users,
        ):
            digest.update(b"-" if values is None else b"%d" % values.shape[-1] + values.tobytes())
        return digest.hexdigest()[:16]
