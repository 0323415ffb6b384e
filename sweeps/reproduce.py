"""Rebuild the published tables and figures. After an interruption, run it again to continue."""

import argparse
import shutil
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
RECIPES = sorted(path.stem for path in (HERE / "conf/recipe").glob("*.yaml"))
PAGES = "".join(
    path.read_text("utf-8") for path in (HERE.parent / "README.md", *HERE.parent.glob("docs/*.md"))
)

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
    # The store, tables of over a megabyte, and any picture that no page shows stay behind.
    (HERE / name).mkdir(exist_ok=True)
    for path in (HERE.parent / work).iterdir():
        is_table = path.suffix in (".csv", ".json") and path.stat().st_size < 2**20
        if is_table or f"sweeps/{name}/{path.name})" in PAGES:
            shutil.copy(path, HERE / name)
