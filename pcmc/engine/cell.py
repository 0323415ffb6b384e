"""A cell: one method at one point of a sweep, and the inputs of its realizations."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np

from pcmc.analysis.guarantees import Guarantee, guarantee
from pcmc.config.schema import Config
from pcmc.engine.scene import Scene, addresses
from pcmc.engine.trial import Draw, Order, Score, Stream, Trial
from pcmc.estimators.kernels import Knobs, Options
from pcmc.estimators.registry import Method
from pcmc.model.signals import dft_pilots

# Schedules are padded to one length, so that every T, and npfw, share a compilation.
_SCHEDULE_LENGTH = 256


class Setting(NamedTuple):
    """The free parameters of a Frank-Wolfe method; for the others, only the number of rounds."""

    rounds: int
    radius_ratio: float = 0.0
    step_sizes: tuple[float, ...] | None = None

    @classmethod
    def from_json(cls, fields: list[Any]) -> "Setting":
        rounds, ratio, steps = fields
        return cls(rounds, ratio, steps and tuple(steps))


@dataclass(frozen=True)
class Cell:
    name: str
    method: Method
    scene: Scene
    # The swept value, or None without a sweep.
    value: float | None
    # Equal for cells with equal results.
    key: str

    @property
    def config(self) -> Config:
        return self.scene.config

    @property
    def draw(self) -> Draw:
        return draw_of(self.config)

    @property
    def score(self) -> Score:
        config = self.config
        options = Options(config.eigensolver, config.vote.rounds)
        return Score(
            self.method.kernel, options, config.scores.spectral_efficiency, config.scores.location
        )

    @property
    def fixed_radius(self) -> float | None:
        """The configured radius in the kernel's units, or None if it is to be tuned."""
        fw = self.config.fw
        if self.method.sends != "gram_rounds":
            return 0.0
        if self.method.protection == "exact":
            return None if fw.tight_radius == "auto" else fw.tight_radius
        return None if fw.radius == "auto" else fw.radius / self.config.system.noise_watts**0.5

    @property
    def possible_rounds(self) -> list[int]:
        config = self.config
        if self.method.sends != "gram_rounds":
            return [config.vote.rounds if self.method.sends == "ballots" else 1]
        if not self.method.is_private:
            return [config.fw.npfw_iterations]
        if config.fw.iterations == "auto":
            return [config.system.num_users * multiple for multiple in range(1, 6)]
        return [config.fw.iterations]

    def guarantee(self, rounds: int) -> Guarantee:
        privacy, aps = self.config.privacy, self.config.system.num_aps
        return guarantee(self.method, privacy.epsilon, privacy.delta, privacy.observer, aps, rounds)

    def knobs(self, settings: list[Setting]) -> Knobs:
        """One entry per realization."""
        distinct = {setting: index for index, setting in enumerate(dict.fromkeys(settings))}
        length = -(-max(self.possible_rounds) // _SCHEDULE_LENGTH) * _SCHEDULE_LENGTH
        steps = np.zeros((len(distinct), length))
        for row, setting in zip(steps, distinct, strict=True):
            printed = [1] + [1 / setting.rounds] * (setting.rounds - 1)
            row[: setting.rounds] = setting.step_sizes or printed
        table: Any = (
            np.array([self.guarantee(setting.rounds).noise for setting in distinct]),
            np.full(len(distinct), self.fixed_radius or 0.0),
            np.array([setting.radius_ratio for setting in distinct], float),
            steps,
            np.array([setting.rounds for setting in distinct], np.int32),
        )
        chosen = [distinct[setting] for setting in settings]
        return _at_precision(self.config, Knobs(*(column[chosen] for column in table)))


def draw_of(config: Config) -> Draw:
    system = config.system
    return Draw(system.num_antennas, system.num_rf_chains, system.tau_d, system.modulation)


def orders(scene: Scene, stream: Stream, indices: np.ndarray) -> Order:
    """One entry per realization."""
    config, system = scene.config, scene.config.system
    pilots = dft_pilots(system.num_users, system.tau_p, unit_power=system.pilots == "unit_power")
    privacy, knowledge = config.privacy, config.knowledge
    shared = (
        np.asarray(pilots),
        privacy.epsilon,
        privacy.delta,
        knowledge.bias_db,
        knowledge.spread_db,
    )
    repeated: Any = (np.broadcast_to(x, (len(indices), *np.shape(x))) for x in shared)
    address: Any = addresses(config.seed, stream, indices)
    return _at_precision(config, Order(address, scene.links(stream, indices), *repeated))


def abstract_trial(scene: Scene) -> Trial:
    first = jax.tree.map(lambda x: x[0], orders(scene, Stream.SCORED, np.arange(1)))
    return jax.eval_shape(draw_of(scene.config), first)


def _at_precision(config: Config, tree: Any) -> Any:
    complex_type = np.dtype(config.precision)
    types = {"c": complex_type, "f": np.finfo(complex_type).dtype}
    return jax.tree.map(lambda x: x.astype(types.get(x.dtype.kind, x.dtype)), tree)
