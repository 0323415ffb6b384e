"""A user's own scores, each in a column of its name."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from pcmc.config.declaration import Setting, key
from pcmc.core.estimators.interface import Estimate, Sample
from pcmc.core.realization.block import Block
from pcmc.core.realization.detection import Detected, finished_estimate
from pcmc.core.realization.kernel import Inputs, Outcome
from pcmc.core.realization.scoring import Scores
from pcmc.errors import InputError
from pcmc.methods.contract import Method, kernel_inputs
from pcmc.methods.declaration import is_error_rate
from pcmc.methods.user_function import is_real, trace
from pcmc.plan.columns import Column, Statistic
from pcmc.plan.demands import Demands, Report
from pcmc.plan.simulation import Measurement, Point, Summary

_CONTRACT = "it must be a pure JAX function of (sample, estimate)"


@dataclass(frozen=True)
class OwnScorer:
    """Calls each function on one block."""

    functions: tuple[tuple[str, Callable[[Sample, Estimate], Any]], ...]
    blocks: int = 1

    def __call__(
        self, block: Block, outcome: Outcome, detected: Detected | None
    ) -> dict[str, Array]:
        sample, estimate = block.as_sample(), finished_estimate(block, outcome, detected)
        return {
            name: jnp.asarray(function(sample, estimate), sample.gains.dtype)
            for name, function in self.functions
        }


@dataclass(frozen=True, eq=False)
class OwnScores(Measurement):
    """The mean of each plugin in `scores.own`."""

    own: OwnScorer
    digests: dict[str, str]
    columns: tuple[Column, ...] = ()

    settings = (
        Setting(
            "scores.own",
            tuple[str, ...],
            key((), "plugins that each give one number for a block, and get a column"),
        ),
    )

    @classmethod
    def plan(cls, point: Point, method: Method) -> Self | None:
        if not (names := point.config.value("scores.own")):
            return None
        functions, columns, digests, shapes = [], [], {}, _argument_shapes(point, method)
        for name in dict.fromkeys(names):
            code, label = point.user_code.plugin(point.config, "scores.own", name), f"score {name}"
            assert code is not None
            traced = trace(label, _CONTRACT, code.function, *shapes)
            result = traced.out_info
            if getattr(result, "shape", None) != () or not is_real(result.dtype):
                raise InputError(f"{label} must give one real number, not {result}")
            functions.append((name, code.function))
            columns.append(own_column(name, is_error_rate(code.function)))
            digests[code.name] = code.digest_of(traced)
        return cls(OwnScorer(tuple(functions)), digests, tuple(columns))

    def demands(self) -> Demands:
        changes = {"own scores": ("your scores now follow privacy.* and knowledge.*",)}
        return Demands(user_code=self.digests, changes=changes)

    def report(self, summary: Summary) -> Report:
        record = {"names": [column.name for column in self.columns]}
        if shares := [x.name for x in self.columns if x.statistic == Statistic.ERROR_RATE]:
            record["error_rates"] = shares
        return Report(summary.cells(self.columns), record={"own_scores": record})

    def scorer(self) -> OwnScorer:
        return self.own


def own_column(name: str, is_share: bool) -> Column:
    guide = "The mean of your own score, with 95% intervals."
    column = Column(name, "a user's score", Statistic.MEAN, guide=guide)
    if not is_share:
        return column
    values = functools.partial(_shares, name)
    return column._replace(statistic=Statistic.ERROR_RATE, is_logarithmic=True, values=values)


def _shares(name: str, scores: Scores) -> np.ndarray:
    if len(outside := scores[name][(scores[name] < 0) | (scores[name] > 1)]):
        raise InputError(
            f"score {name} is marked as an error rate, but gave {outside[0]:.3g}; return a share "
            "from 0 to 1, or drop pcmc.error_rate"
        )
    return scores[name]


def _argument_shapes(point: Point, method: Method) -> tuple[Sample, Estimate]:
    fusion = method.setup.detection

    def arguments(block: Block, inputs: Inputs) -> tuple[Sample, Estimate]:
        outcome = method.kernel()(block, inputs)
        detected = fusion(block, outcome) if point.config.scores.symbols else None
        return block.as_sample(), finished_estimate(block, outcome, detected)

    inputs = kernel_inputs(method, method.parameters())
    return jax.eval_shape(arguments, point.scene.block_shapes(), inputs)
