"""Join the jobs of a cluster sweep into one table and its figures: `pcmc merge JOBS`."""

import argparse
from pathlib import Path

from pcmc.commands.endings import short_errors, spell_out_symbols
from pcmc.errors import InputError
from pcmc.report.figures import draw_figures
from pcmc.report.terminal import Terminal
from pcmc.results.merging import join_runs
from pcmc.results.store import STORE_FILE
from pcmc.results.tables import RESULT_FILES, read_results, write_results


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


def main() -> None:
    spell_out_symbols()
    parser = argparse.ArgumentParser(prog="pcmc merge", description=__doc__)
    parser.add_argument("folders", nargs="+", type=Path, help="job folders, or their parent")
    parser.add_argument("--output", type=Path, help="default: `merged`, in the first folder")
    arguments = parser.parse_args()
    output = arguments.output or arguments.folders[0] / "merged"
    with short_errors():
        rows, run = join_runs([read_results(job) for job in _find_jobs(arguments.folders, output)])
        taken = any((output / name).exists() for name in (*RESULT_FILES, STORE_FILE))
        if taken and "merged_jobs" not in read_results(output)[1]:
            raise InputError(f"{output} holds a run of its own; choose another --output")
        output.mkdir(parents=True, exist_ok=True)
        write_results(output, rows, run)
        draw_figures(output, rows, run)
        terminal = Terminal()
        terminal.show_table(rows)
        terminal.show_rates(rows, run.get("rates", []))
        terminal.say(f"merged {run['merged_jobs']} jobs into {output}")
