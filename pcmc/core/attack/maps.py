"""Maps of the area that are learned from surveyed points alone, in closed form."""

import math
from typing import NamedTuple

import numpy as np

from pcmc.core.attack.area import Area

# Cosines along each side: about one for each surveyed point, within these limits.
_FEWEST_WAVES, _MOST_WAVES = 8, 48
# The prior's correlation falls by 1/e over this share of the area's width.
_CORRELATION_SHARE = 0.08
# Noise over the prior's variance. The last leaves a map flat.
_NOISE_RATIOS = (0.03, 0.1, 0.3, 1.0, 3.0, 10.0, 100.0, 1e6)
_ANCHOR_STRIDE = 3


class Waves(NamedTuple):
    """Cosines over the area, scaled so that their sum is like a field of unit variance."""

    corner: np.ndarray
    width: float
    per_side: int

    def at(self, points: np.ndarray) -> np.ndarray:
        """As (points, per_side²)."""
        numbers = np.pi * np.arange(self.per_side, dtype=np.float32)
        shares = ((points - self.corner) / self.width).astype(np.float32)
        across, up = (np.cos(shares[:, axis, None] * numbers) for axis in (0, 1))
        spectrum = (1 + _CORRELATION_SHARE**2 * (numbers[:, None] ** 2 + numbers**2)) ** -1.5
        amplitudes = 2 * np.sqrt(spectrum / spectrum.sum())
        return (across[:, :, None] * up[:, None] * amplitudes).reshape(len(points), -1)


class Survey:
    """Gaussian-process regression on one set of points, for any values that were seen there."""

    def __init__(self, area: Area, points: np.ndarray) -> None:
        count = int(np.clip(math.isqrt(len(points)), _FEWEST_WAVES, _MOST_WAVES))
        self.waves = Waves(area.centre - area.width / 2, area.width, count)
        design = self.waves.at(points)
        values, self._rotation = np.linalg.eigh(design.T @ design)
        self._values, self._design = np.maximum(values, 0), design @ self._rotation
        self._area, self._points = area, points

    def smooth(self, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The waves' coefficients for each column; and each point's value by all other points.

        The noise level is the one that best predicts a point from the others.
        """
        seen = seen.astype(np.float32)
        projected, squares, fits = self._design.T @ seen, self._design**2, []
        for ratio in _NOISE_RATIOS:
            shrink = 1 / (self._values + ratio)
            coefficients = shrink[:, None] * projected
            missed = (seen - self._design @ coefficients) / (1 - squares @ shrink)[:, None]
            fits.append((np.mean(missed**2), coefficients, seen - missed))
        _, coefficients, by_the_others = min(fits, key=lambda fit: fit[0])
        return self._rotation @ coefficients, by_the_others

    def anchors(self, features: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each sensor, the place whose log distance its features predict best; and how.

        `features` is (sensors, points, features). The result is the places, and each sensor's
        weights for its features.
        """
        candidates = self._area.grid(_ANCHOR_STRIDE)
        cues = np.log(self._area.squares(candidates, self._points)).astype(np.float32)
        cues = (cues - cues.mean(1, keepdims=True)) / cues.std(1, keepdims=True)
        places, weights = [], []
        for own in features:
            own = own - own.mean(0)
            gram = (own.T @ own).astype(float) + 1e-3 * len(own) * np.eye(own.shape[1])
            products = (cues @ own).T
            solved = np.linalg.inv(gram) @ products
            best = np.sum(products * solved, axis=0).argmax()
            places.append(candidates[best])
            weights.append(solved[:, best])
        return np.array(places), np.array(weights, np.float32)
