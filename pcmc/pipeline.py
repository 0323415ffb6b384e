"""A whole sweep: config → plan → scores → files → figures."""

import contextlib
import tempfile
from collections.abc import Mapping
from pathlib import Path
from statistics import median

import jax

from pcmc.config.schema import Config
from pcmc.engine.advice import drowning_notices, opening_notices
from pcmc.engine.cell import Cell
from pcmc.engine.cluster import Cluster, connect
from pcmc.engine.devices import describe, select_devices
from pcmc.engine.plan import Plan, make_plan
from pcmc.engine.record import run_record
from pcmc.engine.results import Row, write_results
from pcmc.engine.runner import Runner
from pcmc.engine.simulation import restore, simulate
from pcmc.engine.store import Store, open_store
from pcmc.engine.summary import Summary
from pcmc.estimators.interface import Estimator
from pcmc.report.figures import draw_figures
from pcmc.report.terminal import Terminal


def run(config: Config, estimators: Mapping[str, Estimator], *, quiet: bool) -> list[Row]:
    """The table's rows. Without an `output_dir`, nothing is kept on disk."""
    connect(config.distributed)
    devices = select_devices(config.device)
    terminal = Terminal(quiet=quiet or jax.process_index() > 0)
    with contextlib.ExitStack() as stack:
        stack.enter_context(jax.enable_x64(config.precision == "complex128"))
        stack.enter_context(jax.default_device(devices[0]))
        plan = make_plan(config, estimators)
        cluster = Cluster(Runner(devices, terminal.say), plan.cells)
        if not cluster.is_leader:
            cluster.serve()
            return []
        stack.callback(cluster.dismiss)
        folder = Path(config.output_dir or stack.enter_context(tempfile.TemporaryDirectory()))
        folder = folder.expanduser()
        store = stack.enter_context(open_store(folder, plan.identity))

        hosts = f" on each of {cluster.size} processes" if cluster.size > 1 else ""
        terminal.say(f"device: {describe(devices)}{hosts}, {config.precision}")
        opening = opening_notices(plan)
        terminal.say(*opening)
        finished = _finish_cells(plan, store, cluster, terminal)
        rows = [summary.row(cell) for cell, summary in finished]
        closing = drowning_notices(finished)
        terminal.show_table(rows)
        terminal.say(*closing)
        if config.output_dir:
            record = run_record(plan, finished, cluster, opening + closing)
            write_results(folder, rows, record)
            draw_figures(folder, rows, record)
            terminal.say(f"results and figures: {folder}")
        return rows


def _finish_cells(
    plan: Plan, store: Store, cluster: Cluster, terminal: Terminal
) -> list[tuple[Cell, Summary]]:
    """Cells with one key share their stored realizations, so the work is done once."""
    work: dict[str, float] = {}
    for cell in plan.cells:
        stored = restore(cell, store)
        left = cell.config.realizations - (stored.count if stored else 0)
        work[cell.key] = 0 if stored and stored.stopped_by else left * _effort(cell)
    finished, computed = [], 0
    with terminal.progress(sum(work.values())) as bar:
        for cell in plan.cells:
            axis = cell.config.sweep.axis
            share = work.pop(cell.key, 0)
            with bar.part(cell.name + (f" at {axis}={cell.value:g}" if axis else ""), share):

                def advance(count: int, cell: Cell = cell) -> None:
                    nonlocal computed
                    computed += count
                    bar.advance(count * _effort(cell))

                finished.append((cell, simulate(cell, store, cluster, advance)))
    terminal.say(f"computed {computed:,} new realizations")
    return finished


def _effort(cell: Cell) -> float:
    system = cell.config.system
    rounds = median(cell.possible_rounds) if cell.method.sends == "gram_rounds" else 0
    return (rounds + cell.method.effort * system.num_users) * system.num_aps * system.slots
