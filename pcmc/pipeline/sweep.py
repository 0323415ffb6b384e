"""A whole sweep: config → plan → scores → files → figures."""

import contextlib
import tempfile
from collections.abc import Mapping
from pathlib import Path

import jax

from pcmc.config.schema import Config
from pcmc.engine.cluster import Cluster, OnLost, lead, serve
from pcmc.engine.devices import describe, select_devices
from pcmc.engine.runner import Runner
from pcmc.estimators.interface import Estimator
from pcmc.numerics.host import standard_options
from pcmc.pipeline.simulate import restore, simulate
from pcmc.plan.notices import drowning_notices, opening_notices, revision_notices
from pcmc.plan.planning import Plan, make_plan
from pcmc.plan.simulation import Simulation
from pcmc.report.figures import draw_figures
from pcmc.report.terminal import Terminal
from pcmc.results.cautions import cautions
from pcmc.results.record import run_record
from pcmc.results.rows import make_row
from pcmc.results.store import Store, open_store
from pcmc.results.summary import Summary
from pcmc.results.tables import Row, write_results


def run(
    config: Config,
    estimators: Mapping[str, Estimator],
    *,
    quiet: bool,
    on_lost: OnLost = lambda reason: None,
) -> list[Row]:
    """The table's rows. Without an `output_dir`, nothing is kept on disk."""
    devices, hosts = select_devices(config.device), config.distributed
    terminal = Terminal(quiet=quiet or hosts.rank > 0)
    with contextlib.ExitStack() as stack:
        stack.enter_context(standard_options())
        stack.enter_context(jax.enable_x64(config.precision == "complex128"))
        stack.enter_context(jax.default_device(devices[0]))
        plan, runner = make_plan(config, estimators), Runner(devices, terminal.say)
        for simulation in plan.simulations:
            runner.spread(simulation)
        if hosts.rank > 0:
            serve(hosts, runner, plan.simulations, on_lost)
            return []
        with lead(hosts, runner, plan.simulations, on_lost) as cluster:
            folder = Path(config.output_dir or stack.enter_context(tempfile.TemporaryDirectory()))
            folder = folder.expanduser()
            store = stack.enter_context(open_store(folder, plan.identity))
            others = f" at rank 0 of {cluster.size} processes" if cluster.size > 1 else ""
            terminal.say(f"device: {describe(devices)}{others}, {config.precision}")
            opening = opening_notices(plan)
            terminal.say(*opening, *revision_notices(plan.simulations, store.keys()))
            finished = _finish_all(plan, store, cluster, terminal)
        rows = [make_row(summary) for summary in finished]
        closing = drowning_notices([(each.simulation, each.parameters) for each in finished])
        closing += cautions(finished)
        if config.output_dir:
            record = run_record(plan, finished, describe(devices), cluster.size, opening + closing)
            write_results(folder, rows, record)
        terminal.show_table(rows)
        terminal.say(*closing)
        if config.output_dir:
            draw_figures(folder, rows, record)
            terminal.say(f"results and figures: {folder}")
        return rows


def _finish_all(plan: Plan, store: Store, cluster: Cluster, terminal: Terminal) -> list[Summary]:
    """Simulations with one identity share their stored realizations, so the work is done once."""
    work: dict[str, float] = {}
    for simulation in plan.simulations:
        stored = restore(simulation, store)
        left = simulation.realizations - (stored.count if stored else 0)
        done = stored and stored.stopped_by
        work[simulation.identity.key] = 0 if done else left * _effort(simulation)
    finished, computed = [], 0
    with terminal.progress(sum(work.values())) as bar:
        for simulation in plan.simulations:
            with bar.part(simulation.label, work.pop(simulation.identity.key, 0)):

                def advance(count: int, simulation: Simulation = simulation) -> None:
                    nonlocal computed
                    computed += count
                    bar.advance(count * _effort(simulation))

                finished.append(simulate(simulation, store, cluster, advance))
    terminal.say(f"computed {computed:,} new realizations")
    return finished


def _effort(simulation: Simulation) -> float:
    sizes = simulation.scene.sizes
    return simulation.method.effort() * sizes.aps * sizes.slots * simulation.attack.blocks
