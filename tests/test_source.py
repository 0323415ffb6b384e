import shutil

import pytest
from helpers import ROOT, python

SCRIPT = """
import pathlib, sys, pcmc
from pcmc.cluster.worker import versions
from pcmc.core.numerics import program_cache
program_cache.folder = pathlib.Path("cache")
if sys.argv[1] == "edit":
    with open("pcmc/methods/builtin/pilot_only.py", "a") as file:
        file.write("# An edit.")
before = program_cache.read_entry("program")
program_cache.write_entry("program", sys.argv[1].encode())
print(before, versions()["pcmc's source"])
"""


@pytest.mark.process
@pytest.mark.slow
@pytest.mark.exhaustive
def test_source_that_is_edited_under_a_process_is_neither_cached_nor_offered_as_the_same(tmp_path):
    shutil.copytree(ROOT / "pcmc", tmp_path / "pcmc")
    (tmp_path / "cache").mkdir()
    runs = [python("-c", SCRIPT, x, cwd=tmp_path).split() for x in ("a", "b", "edit", "c")]
    assert [run[0] for run in runs] == ["None", "b'a'", "None", "None"]
    assert runs[0][1] == runs[1][1] != runs[3][1] and runs[2][1] == "edited"
