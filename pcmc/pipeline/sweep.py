"""A whole sweep: config → plan → scores → files → figures."""

import contextlib
import functools
import tempfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import jax

from pcmc.config.schema import Config
from pcmc.engine.ahead import compiling_ahead
from pcmc.engine.cluster import Cluster, OnLost, lead, serve
from pcmc.engine.devices import describe, select_devices
from pcmc.engine.runner import Runner
from pcmc.errors import InputError
from pcmc.estimators.interface import Estimator
from pcmc.machine import free_memory
from pcmc.numerics.host import standard_options
from pcmc.pipeline.progress import Progress
from pcmc.pipeline.rates import summed_terms
from pcmc.pipeline.simulate import restore, simulate
from pcmc.plan.notices import opening_notices, revision_notices
from pcmc.plan.planning import Plan, make_plan
from pcmc.plan.simulation import Simulation
from pcmc.report.figures import draw_figures
from pcmc.report.terminal import Terminal
from pcmc.results.rates import rates_from
from pcmc.results.rows import make_row
from pcmc.results.store import Store, open_store
from pcmc.results.tables import Row

_ROOM_TO_COMPILE_AHEAD = 2**31


def run(
    config: Config,
    estimators: Mapping[str, Estimator],
    *,
    quiet: bool,
    on_lost: OnLost = lambda reason: None,
    ahead: bool = False,
) -> list[Row]:
    """The table's rows. Without an `output_dir`, nothing is kept on disk.

    `ahead` compiles in a second thread, which only a process that belongs to pcmc should start.
    """
    devices, hosts = select_devices(config.device), config.distributed
    terminal = Terminal(quiet=quiet or hosts.rank > 0)
    with contextlib.ExitStack() as stack:
        options = functools.partial(_options, config.precision, devices[0])
        stack.enter_context(options())
        plan = make_plan(config, estimators)
        runner = Runner(devices, terminal.say, plan.simulations)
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
            machine = (describe(devices), cluster.size)
            progress = Progress(plan, folder if config.output_dir else None, machine, opening)
            _restore_all(plan, store, progress)
            # Where memory is short, a second compiler may not fit.
            is_worthwhile = ahead and free_memory() > _ROOM_TO_COMPILE_AHEAD
            with compiling_ahead(runner, progress.unfinished() * is_worthwhile, options):
                try:
                    _finish_all(plan, store, cluster, terminal, progress)
                except (KeyboardInterrupt, InputError):
                    _restore_all(plan, store, progress)
                    if written := progress.write(finished=False):
                        draw_figures(folder, *written)
                    raise

        written = progress.write(finished=True)
        rows = written[0] if written else progress.rows()
        terminal.show_table(rows)
        terminal.show_rates(rows, progress.rate_rows())
        terminal.say(*progress.closing_notices())
        if written:
            draw_figures(folder, *written)
            terminal.say(f"results and figures: {folder}")
        return rows


@contextlib.contextmanager
def _options(precision: str, device: Any) -> Iterator[None]:
    with standard_options(), jax.enable_x64(precision == "complex128"), jax.default_device(device):
        yield


def _restore_all(plan: Plan, store: Store, progress: Progress) -> None:
    for place, simulation in enumerate(plan.simulations):
        known = progress.summaries.get(place)
        if not (known and known.stopped_by) and (stored := restore(simulation, store)):
            progress.summaries[place] = stored


def _finish_all(
    plan: Plan, store: Store, cluster: Cluster, terminal: Terminal, progress: Progress
) -> None:
    """Simulations with one identity share their stored realizations, so the work is done once."""
    work: dict[str, float] = {}
    for place, simulation in enumerate(plan.simulations):
        stored = progress.summaries.get(place)
        left = simulation.realizations - (stored.count if stored else 0)
        passes = 0 if stored and stored.stopped_by else 1 + bool(simulation.rating)
        work[simulation.identity.key] = passes * left * _effort(simulation)

    computed = 0
    with terminal.progress(sum(work.values())) as bar:
        for place, simulation in enumerate(plan.simulations):

            def advance(
                count: int, scored: bool = True, simulation: Simulation = simulation
            ) -> None:
                nonlocal computed
                computed += count * scored
                bar.advance(count * _effort(simulation))

            with bar.part(simulation.label, work.pop(simulation.identity.key, 0)):
                summary = progress.summaries[place] = simulate(simulation, store, cluster, advance)
                if simulation.rating:
                    sums = summed_terms(
                        summary, store, cluster, functools.partial(advance, scored=False)
                    )
                    progress.rates[place] = rates_from(simulation, sums)
            if len(plan.simulations) > 1:
                terminal.show_row(simulation.label, make_row(summary))
            progress.write_if_due()
    terminal.say(f"computed {computed:,} new realizations")


def _effort(simulation: Simulation) -> float:
    sizes = simulation.scene.sizes
    return simulation.method.effort() * sizes.aps * sizes.slots * simulation.attack.blocks
