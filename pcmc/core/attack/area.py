"""What an attacker knows of the ground, and the cues that tie a reading to a position."""

from dataclasses import dataclass

import numpy as np

from pcmc.core.model.geometry import hexagon_corners

_GRID_SIDE = 100
# The grid is searched for so many blocks in one call, which fewer are padded to.
BLOCKS_AT_ONCE = 25


def separation(first: np.ndarray, second: np.ndarray, wrap: float | None) -> np.ndarray:
    offset = first - second
    if wrap is not None:
        offset = offset - wrap * np.round(offset / wrap)
    return np.sqrt(offset[..., 0] ** 2 + offset[..., 1] ** 2)


@dataclass(frozen=True)
class Area:
    """The ground on which users stand, and the APs above it. Lengths are in metres."""

    is_hexagon: bool
    # A hexagon's radius, or a square's side.
    size_m: float
    # The distance after which it repeats, if it wraps around.
    wrap_m: float | None
    ap_height_m: float
    centre: np.ndarray
    aps: np.ndarray

    @property
    def width(self) -> float:
        """The side of the square around it."""
        return self.size_m * (2 if self.is_hexagon else 1)

    def grid(self, stride: int = 1) -> np.ndarray:
        side = (np.arange(stride // 2, _GRID_SIDE, stride) + 0.5) / _GRID_SIDE - 0.5
        points = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
        if self.is_hexagon:
            corners = hexagon_corners(1.0)
            normals = (corners + np.roll(corners, 1, axis=0)) / 2
            points = 2 * points[(2 * points @ normals.T <= 0.75).all(1)]
        return self.centre + self.size_m * points

    def distances_to_aps(self, points: np.ndarray) -> np.ndarray:
        """Log squared distances, as (…, APs, points)."""
        return np.log(self.squares(self.aps, points))

    def coverage(self, points: np.ndarray) -> np.ndarray:
        """How well each point is covered overall, which is all that a plain sum tells."""
        return np.log(np.sum(1 / self.squares(self.aps, points), axis=-2, keepdims=True))

    def mean_log_error(self, guesses: np.ndarray, truth: np.ndarray) -> float:
        """What attackers are chosen by. It is as robust as the median, and less noisy."""
        return float(np.log(separation(guesses, truth, self.wrap_m) + 1).mean())

    @property
    def softening(self) -> float:
        """Keeps a squared distance above the grid's own."""
        return (self.size_m / _GRID_SIDE) ** 2

    def squares(self, places: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Squared distances from places at an AP's height, as (…, places, points)."""
        reach = separation(places[:, None], points[..., None, :, :], self.wrap_m)
        return reach**2 + self.ap_height_m**2 + self.softening
