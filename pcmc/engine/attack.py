"""The location attack on one cell: train on realizations of its own, then locate scored users."""

import jax
import numpy as np

from pcmc.analysis import locator
from pcmc.engine.cell import Cell, Setting
from pcmc.engine.cluster import Cluster
from pcmc.engine.runner import Job, Scores
from pcmc.engine.scene import Scene
from pcmc.engine.statistics import refuse_non_finite
from pcmc.engine.trial import Stream
from pcmc.model.geometry import hexagon_corners

VIEWS = ("per_ap", "sum", "with_detection")
_GRID_SIDE = 100
_BLOCKS_AT_ONCE = 25


def main_view(cell: Cell) -> str:
    """Only a method that is calibrated for secure aggregation is granted it."""
    aggregated = cell.method.protection == "exact" and cell.config.privacy.observer == "sum"
    return "sum" if aggregated else "per_ap"


class Attack:
    def __init__(self, cell: Cell, setting: Setting, cluster: Cluster) -> None:
        self._cell = cell
        indices = list(range(cell.config.scores.attack_training))
        scores = cluster.run(cell, Job(Stream.ATTACK_TRAINING, indices, [setting] * len(indices)))
        refuse_non_finite(scores, cell.name, indices)
        aps, users = cell.scene.positions(Stream.ATTACK_TRAINING, np.array(indices))
        grid = _grid(cell.scene)
        self._locators = {}
        for view, readings in self._readings(scores).items():
            cues = [_cues(cell.scene, aps[0], points, view) for points in (users, grid)]
            arrays = (readings, cues[0], users, grid, cues[1])
            self._locators[view] = locator.train(
                jax.random.key(cell.config.seed), *(x.astype(np.float32) for x in arrays)
            )

    def locate(self, scores: Scores, indices: list[int]) -> Scores:
        """The scores, with true and estimated positions in place of the readings."""
        scene = self._cell.scene
        kept = {name: x for name, x in scores.items() if not name.endswith("_readings")}
        users = kept["position_true"] = scene.positions(Stream.SCORED, np.array(indices))[1]
        if self._cell.method.protection != "unknown":
            # A CPU that hears nothing does best to name the centre of the area.
            kept |= {
                f"position_{view}": np.broadcast_to(scene.centre, users.shape) for view in VIEWS
            }
        for view, readings in self._readings(scores).items():
            shape = (-(-len(indices) // _BLOCKS_AT_ONCE), _BLOCKS_AT_ONCE, *readings.shape[1:])
            parts = np.resize(readings.astype(np.float32), shape)
            guesses = [locator.locate(self._locators[view], part) for part in parts]
            kept[f"position_{view}"] = np.concatenate(guesses)[: len(indices)]
        return kept

    def _readings(self, scores: Scores) -> Scores:
        detection, messages = scores["detection_readings"], scores.get("message_readings")
        if messages is None:
            return {"with_detection": detection}
        heard = [detection] if main_view(self._cell) == "sum" else [detection, messages]
        return {
            "per_ap": messages,
            "sum": messages.sum(1, keepdims=True),
            "with_detection": np.concatenate(heard, axis=-1),
        }


def separation(first: np.ndarray, second: np.ndarray, wrap: float | None) -> np.ndarray:
    offset = first - second
    return np.linalg.norm(
        offset if wrap is None else offset - wrap * np.round(offset / wrap), axis=-1
    )


def _cues(scene: Scene, aps: np.ndarray, points: np.ndarray, view: str) -> np.ndarray:
    """Log distance to each AP; a sum can only tell how well a point is covered overall."""
    layout = scene.config.layout
    reach = separation(aps[:, None], points[..., None, :, :], layout.wrap_m)
    squares = reach**2 + layout.ap_height_m**2 + (layout.size_m / _GRID_SIDE) ** 2
    return np.log(np.sum(1 / squares, axis=-2, keepdims=True) if view == "sum" else squares)


def _grid(scene: Scene) -> np.ndarray:
    layout = scene.config.layout
    side = (np.arange(_GRID_SIDE) + 0.5) / _GRID_SIDE - 0.5
    points = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
    if layout.area == "hexagon":
        corners = hexagon_corners(1.0)
        normals = (corners + np.roll(corners, 1, axis=0)) / 2
        points = 2 * points[(2 * points @ normals.T <= 0.75).all(1)]
    return scene.centre + layout.size_m * points
