"""Join the jobs of a cluster sweep into one table and its figures: `pcmc merge JOBS`."""

import argparse
from pathlib import Path

from pcmc.commands.exit_handling import short_errors, spell_out_symbols
from pcmc.errors import InputError
from pcmc.formats import read_results, read_store, write_results
from pcmc.measurements.registry import config_schema
from pcmc.methods.contract import Parameters
from pcmc.pipeline.presenting import closing_line, commands_of, draw_figures, show
from pcmc.plan.columns import Row
from pcmc.report.terminal import Terminal
from pcmc.results.merging import join_runs
from pcmc.results.rate_bounds import changing_bound_warnings
from pcmc.results.reading import has_store, scores_of, simulation_of
from pcmc.results.run import Run
from pcmc.results.store import STORE_FILE, new_merged_store
from pcmc.results.tables import RESULT_FILES

_REALIZATIONS_A_BLOB = 2**16
_MERGING = "pcmc merge FOLDER ...  # the folders that those wrote"


def _find_jobs(folders: list[Path], output: Path) -> list[Path]:
    """Each folder is a job, or holds jobs. A numbered folder is one even if it never started."""
    jobs = []
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"{folder} is not a folder; give the jobs' folders, or their parent")
        inner = [
            path
            for path in sorted(folder.iterdir())
            if path.is_dir() and path.resolve() != output.resolve()
            if path.name.isdigit() or (path / STORE_FILE).exists()
        ]
        jobs += inner or [folder]
    return jobs


def _copy_scores(merged: Run, output: Path, sources: list[tuple[Path, Run, Row]]) -> None:
    """Give the merged folder each row's realizations, so that it loads and compares as a run."""
    entries = []
    with new_merged_store(output) as store:
        for number, (row, (folder, job, original)) in enumerate(
            zip(merged.rows, sources, strict=True)
        ):
            key = f"row {number + 1}"
            entries.append(simulation_of(merged, row) | {"key": key})
            if has_store(folder):
                with read_store(folder) as source:
                    scores = scores_of(job, original, source)
                store.begin(key, Parameters())
                for start in range(0, row["realizations"], _REALIZATIONS_A_BLOB):
                    end = start + _REALIZATIONS_A_BLOB
                    store.append(key, start, {name: x[start:end] for name, x in scores.items()})
    merged.record["simulations"] = entries


def main() -> None:
    spell_out_symbols()
    parser = argparse.ArgumentParser(prog="pcmc merge", description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, help="job folders, or their parent")
    parser.add_argument("--output", type=Path, help="default: `merged`, in the first folder")
    arguments = parser.parse_args()
    output = arguments.output or arguments.folders[0] / "merged"
    with short_errors():
        folders = _find_jobs(arguments.folders, output)
        jobs = [read_results(folder) for folder in folders]
        run, origins = join_runs(jobs, config_schema())
        commands = dict.fromkeys(command for job in jobs for command in commands_of(job))
        run.record["commands"] = [*commands, _MERGING]
        taken = any((output / name).exists() for name in (*RESULT_FILES, STORE_FILE))
        if taken and "merged_jobs" not in read_results(output).record:
            raise InputError(f"{output} holds a run of its own; choose another --output")
        if any(folder.resolve() == output.resolve() for folder in folders):
            raise InputError(f"{output} is one of the jobs; choose another --output")
        output.mkdir(parents=True, exist_ok=True)
        _copy_scores(
            run,
            output,
            [(folders[x.job], jobs[x.job], jobs[x.job].rows[x.row_number]) for x in origins],
        )
        write_results(output, run)
        notices = draw_figures(output, run)
        terminal = Terminal()
        show(terminal, run)
        terminal.say(*changing_bound_warnings(run.rows))
        terminal.say(*notices, f"merged {len(jobs)} jobs into {output}", closing_line(output))
