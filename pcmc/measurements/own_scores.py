"""A user's own scores, each in a column of its name."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array

from pcmc.config.declaration import Setting, key
from pcmc.config.schema import Config
from pcmc.core.estimators.interface import Estimate, Sample
from pcmc.core.realization.block import Block
from pcmc.core.realization.detection import Detected, finished_estimate
from pcmc.core.realization.kernel import Inputs, Outcome
from pcmc.errors import InputError
from pcmc.methods.contract import Method, kernel_inputs
from pcmc.methods.user_function import is_real, trace
from pcmc.plan.measurement import Measurement, Point, Report, Row, Run, Table
from pcmc.report.cells import score_cell, table_of
from pcmc.results.rows import interval_columns, is_reserved
from pcmc.results.summary import Summary

if TYPE_CHECKING:
    from pcmc.report.style import Style

_CONTRACT = "it must be a pure JAX function of (sample, estimate)"
_LONGEST_NAME = 200
# Names that are pcmc's own only where a key asks for them.
_TAKEN_BY = {
    "scores.energy": r"power_share|power_w(_.*)?|energy_efficiency_.*",
    "scores.user_ser": r"user_ser",
    "rate.schemes": r"se_bound_.*",
}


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

    settings = (
        Setting(
            "scores.own",
            tuple[str, ...],
            key((), "plugins that each give one number for a block, and get a column"),
        ),
    )
    # A user's function sees the whole observation, whatever the method reads of it.
    reads = ("privacy", "knowledge")
    needs_payload = True

    @classmethod
    def plan(cls, point: Point, method: Method) -> Self | None:
        if not (names := point.config.value("scores.own")):
            return None
        functions, digests, shapes = [], {}, _argument_shapes(point, method)
        for name in dict.fromkeys(names):
            _check_name(name, point.config)
            code, label = point.user_code.plugin(point.config, "scores.own", name), f"score {name}"
            assert code is not None
            traced = trace(label, _CONTRACT, code.function, *shapes)
            result = traced.out_info
            if getattr(result, "shape", None) != () or not is_real(result.dtype):
                raise InputError(f"{label} must give one real number, not {result}")
            functions.append((name, code.function))
            digests[code.name] = code.digest_of(traced)
        return cls(OwnScorer(tuple(functions)), digests)

    def user_code(self) -> Mapping[str, str]:
        return self.digests

    def changes(self) -> Mapping[str, tuple[str, ...]]:
        return {"own scores": ("your scores now follow privacy.* and knowledge.*",)}

    def scorer(self) -> OwnScorer:
        return self.own

    def report(self, summary: Summary) -> Report:
        columns: Row = {}
        for name, _ in self.own.functions:
            columns |= interval_columns(name, summary.means[name].plain_interval())
        return Report(columns, record={"own_scores": {"names": [x for x, _ in self.own.functions]}})

    @classmethod
    def display(cls, run: Run) -> Iterator[Table | str]:
        if names := _names_in(run):
            columns = {name: score_cell(name) for name in names}
            yield table_of(
                "Your own scores, with 95% intervals:",
                run.rows,
                columns,
                "Each column is the mean of one of your functions over the realizations.",
            )

    @classmethod
    def files(cls, run: Run, style: "Style") -> Iterator[tuple[str, Any]]:
        from pcmc.report.captions import settings_caption
        from pcmc.report.curves import score_figure

        for name in _names_in(run):
            yield name, score_figure(run, name, style, settings_caption(run), log=False)


def _check_name(name: str, config: Config) -> None:
    """Refuse a name that could not be a column and a file of its own."""
    if len(name.encode()) > _LONGEST_NAME:
        raise InputError(
            f"scores.own has {name[:20]}…, which is too long for a file's name; give it at most "
            f"{_LONGEST_NAME} letters"
        )
    taken = [names for key, names in _TAKEN_BY.items() if config.value(key)]
    is_taken = any(re.fullmatch(names, name.lower()) for names in taken)
    if is_reserved(name) or is_taken or name in config.sweep.grid:
        raise InputError(
            f"scores.own has {name}, which is like one of pcmc's own columns or files; "
            "give it another name"
        )


def _names_in(run: Run) -> list[str]:
    named = (name for entry in run.record.get("own_scores", ()) for name in entry["names"])
    # A name is also a file's, and run.json may have been edited.
    safe = [name for name in dict.fromkeys(named) if name.isidentifier()]
    return [name for name in safe if any(row.get(name) is not None for row in run.rows)]


def _argument_shapes(point: Point, method: Method) -> tuple[Sample, Estimate]:
    fusion = method.setup.detection

    def arguments(block: Block, inputs: Inputs) -> tuple[Sample, Estimate]:
        outcome = method.kernel()(block, inputs)
        detected = fusion(block, outcome) if point.config.scores.symbols else None
        return block.as_sample(), finished_estimate(block, outcome, detected)

    inputs = kernel_inputs(method, method.parameters())
    return jax.eval_shape(arguments, point.scene.block_shapes(), inputs)
