"""A whole sweep: config → plan → scores → files → figures."""

import contextlib
import functools
import tempfile
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pcmc.config.schema import Config
from pcmc.engine.compile_queue import CompileQueue, compiler_threads
from pcmc.engine.devices import jax_options, select_devices
from pcmc.engine.executor import Executor, LocalExecutor
from pcmc.engine.runner import Runner
from pcmc.errors import InputError
from pcmc.formats import open_store
from pcmc.notices import Notice, Severity
from pcmc.pipeline.auditing import audit_claims
from pcmc.pipeline.presenting import closing_line, draw_figures, show
from pcmc.pipeline.profile import Profile, profile_table
from pcmc.pipeline.progress import BarListener, Progress
from pcmc.pipeline.settings import plan_sweep
from pcmc.pipeline.simulate import simulate, try_user_code
from pcmc.plan.columns import Row
from pcmc.plan.notices import opening_notices, revision_notices
from pcmc.plan.planning import Plan
from pcmc.plan.simulation import Simulation
from pcmc.plan.user_code import UserCode
from pcmc.report.terminal import Terminal
from pcmc.results.store import DamagedStore, Store
from pcmc.results.tables import add_to_record
from pcmc.wording import SCREEN_WIDTH


def run(
    config: Config,
    user_code: UserCode,
    command: str,
    *,
    quiet: bool,
    client: Any = None,
    own_process: bool = False,
) -> list[Row]:
    """Run the sweep, and give the table's rows. Without an `output_dir`, nothing is kept on disk.

    `command` is what repeats it. Only a process that belongs to pcmc compiles in other threads.
    """
    terminal, hosts = Terminal(quiet=quiet), config.distributed
    if hosts.rank > 0:
        from pcmc.cluster.ranks import serve

        serve(config, terminal.say)
        return []
    profile = Profile(own_process=own_process and config.profile)
    # This may be a login node that lacks the device.
    is_remote = client or hosts.scheduler or (hosts.processes > 1 and not hosts.rank_0_computes)
    device = select_devices("cpu" if is_remote else config.device)[0]
    options = functools.partial(jax_options, config.precision, device)
    with options(), contextlib.ExitStack() as stack:
        if config.profile:
            stack.enter_context(profile.listening_to_jax())
        plan = plan_sweep(config, user_code)
        executor = stack.enter_context(_executor(config, plan, client, terminal))
        folder = Path(config.output_dir or stack.enter_context(tempfile.TemporaryDirectory()))
        folder = folder.expanduser()
        store = stack.enter_context(open_store(folder, plan))
        opening = opening_notices(plan)
        if config.audit:
            opening += audit_claims(plan.simulations, device.platform)
        has_report = bool(config.output_dir)
        terminal.say(f"device: {executor.describe()}, {config.precision}")
        terminal.say(*_for_the_screen(opening, has_report))
        terminal.say(*revision_notices(plan.simulations, store.keys()), *store.notices())
        progress = Progress(plan, folder if has_report else None, executor, opening, command)
        progress.restore(store)
        queue = CompileQueue()
        try:
            try_user_code(progress.unfinished(), executor, options)
            if own_process and isinstance(executor, LocalExecutor):
                compiler = functools.partial(_compile, executor.runner, options)
                later = _by_shape(progress.unfinished())
                stack.enter_context(queue.compiling(later, compiler, compiler_threads()))
            profile.lap("planning")
            _finish_all(plan, store, executor, queue, terminal, progress, profile, options)
        except DamagedStore:
            raise  # Partial results would replace ones that the store can no longer give.
        except (KeyboardInterrupt, InputError) as error:
            progress.restore(store)
            if partial := progress.write(finished=False):
                if isinstance(error, InputError):
                    show(terminal, partial, has_report=has_report)
                if has_report:
                    draw_figures(folder, partial)
            raise
        results = progress.write(finished=True)
        assert results is not None
        shown = show(terminal, results, has_report=has_report)
        closing = _for_the_screen(progress.closing_notices(), has_report)
        if any(table.has_intervals for table in shown):
            terminal.say(*closing)
        else:
            relevant = (notice for notice in closing if not notice.is_about_intervals)
            terminal.say(*(textwrap.fill(str(notice), SCREEN_WIDTH) for notice in relevant))
        profile.lap("results")
    if has_report:
        terminal.say(*draw_figures(folder, results))
        profile.lap("figures and report")
    if config.profile:
        record = profile.record()
        terminal.show([profile_table(record)])
        if has_report:
            add_to_record(folder, {"profile": record})
    if has_report:
        terminal.say(closing_line(folder))
    return results.rows


def _for_the_screen(notices: list[Notice], has_report: bool) -> list[Notice]:
    return [each for each in notices if each.severity != Severity.DETAIL or not has_report]


@contextlib.contextmanager
def _executor(config: Config, plan: Plan, client: Any, terminal: Terminal) -> Iterator[Executor]:
    if client or config.distributed.scheduler or config.distributed.processes > 1:
        from pcmc.cluster.ranks import lead

        with lead(config, plan.simulations, client, terminal.say) as executor:
            yield executor
        return
    runner = Runner(select_devices(config.device), terminal.say, plan.simulations)
    runner.refuse_too_large(plan.simulations)
    yield LocalExecutor(runner)


def _compile(runner: Runner, options: Any, simulation: Simulation) -> None:
    with options():  # Each thread has its own.
        runner.compile(simulation)


def _by_shape(simulations: list[Simulation]) -> list[Simulation]:
    """Those of one shape side by side, so that their programs are still in memory."""
    places = {sizes: n for n, sizes in enumerate(dict.fromkeys(x.scene.sizes for x in simulations))}
    return sorted(simulations, key=lambda each: places[each.scene.sizes])


def _finish_all(
    plan: Plan,
    store: Store,
    executor: Executor,
    queue: CompileQueue,
    terminal: Terminal,
    progress: Progress,
    profile: Profile,
    options: Any,
) -> None:
    work, listeners = progress.work_left(), list[BarListener]()
    # Simulations of one identity share their stored realizations, so they take turns.
    groups: dict[str, list[Simulation]] = {}
    for simulation in _by_shape(plan.simulations):
        groups.setdefault(simulation.identity.key, []).append(simulation)

    def finish(group: list[Simulation]) -> None:
        for simulation in group:
            profile.lap("waiting for the compiler")
            listener = BarListener(simulation, work.get(simulation, 0), bar, profile)
            listeners.append(listener)
            with options():
                progress.summaries[simulation] = simulate(simulation, store, executor, listener)
                listener.close()
                progress.write_if_due()
            profile.lap("results")

    with terminal.progress(sum(work.values())) as bar:
        leaders = queue.as_ready([group[0] for group in groups.values()])
        executor.each(functools.partial(finish, groups[each.identity.key]) for each in leaders)
    terminal.say(f"computed {sum(each.computed for each in listeners):,} new realizations")
