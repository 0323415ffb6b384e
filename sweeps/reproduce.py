"""Rebuild the published tables and figures. After an interruption, run it again to continue."""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
RECIPES = sorted(path.stem for path in (HERE / "conf/recipe").glob("*.yaml"))

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("recipes", nargs="*", help=f"default: all of {', '.join(RECIPES)}")
names = parser.parse_args().recipes or RECIPES
if unknown := set(names) - set(RECIPES):
    parser.error(f"no recipe is named {', '.join(unknown)}; choose from {', '.join(RECIPES)}")

for name in names:
    work = Path("outputs/reproduce") / name
    command = ["-m", "pcmc.sweep", "--config-dir", "sweeps/conf", f"+recipe={name}"]
    status = subprocess.call([sys.executable, *command, f"output_dir={work}"], cwd=HERE.parent)
    if status:
        sys.exit(status)
    # The store and the PDFs stay in the working folder; pcmc.plot redraws the latter.
    left_out = shutil.ignore_patterns("progress.sqlite*", "*.pdf", "layout.png")
    shutil.copytree(HERE.parent / work, HERE / name, ignore=left_out, dirs_exist_ok=True)
