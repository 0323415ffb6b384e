"""Write a results folder's tables, scores and layouts as one .mat or .npz file."""

import argparse
from pathlib import Path

from pcmc.commands.exit_handling import short_errors, spell_out_symbols
from pcmc.errors import InputError
from pcmc.files.writing import check_output, write_arrays
from pcmc.pipeline.export import exported_arrays
from pcmc.report.terminal import Terminal


def main() -> None:
    spell_out_symbols()
    parser = argparse.ArgumentParser(prog="pcmc export", description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("file", type=Path, nargs="?", help="default: results.mat, in the folder")
    parser.add_argument("--output", type=Path, help="the same, as a flag")
    parser.add_argument("--overwrite", action="store_true", help="replace the file if it exists")
    arguments, terminal = parser.parse_args(), Terminal()
    output = arguments.output or arguments.file or arguments.folder / "results.mat"
    with short_errors():
        if not arguments.folder.is_dir():
            raise InputError(f"{arguments.folder} is not a folder; give a run's output_dir")
        check_output(output, overwrite=arguments.overwrite)
        arrays = exported_arrays(arguments.folder, terminal.say)
        write_arrays(output, arrays)
        terminal.say(f"wrote {len(arrays)} variables to {output}")
