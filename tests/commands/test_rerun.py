"""A rerun removes what pcmc wrote and no longer writes, and nothing else."""

import shutil

import pytest
from helpers import ROOT, contents
from matplotlib.figure import Figure

import pcmc
from pcmc.formats import read_results, write_results


@pytest.mark.slow
def test_a_rerun_with_less_leaves_only_its_own_files_and_the_users(tmp_path, monkeypatch):
    def rerun(*methods):
        stored = read_results(ROOT / "tests/formats/4").record["config"]
        pcmc.run_sweep(stored | {"methods": methods, "output_dir": tmp_path}, quiet=True)
        return contents(tmp_path)

    def small_figures(run, style):
        return ((row["method"], Figure((1, 1))) for row in run.rows if row["sweep_value"] == 1)

    monkeypatch.setattr("pcmc.report.figures.all.all_figures", small_figures)
    monkeypatch.setattr("pcmc.report.page.figure_guide", lambda stem, columns: (stem, ""))
    shutil.copytree(ROOT / "tests/formats/4", tmp_path, dirs_exist_ok=True)
    first = rerun("svd", "npsvd", "decision_feedback")
    own = {"npsvd.png", "npsvd.pdf", "coverage.png"}
    for name in own:
        Figure((1, 1)).savefig(tmp_path / name)
    shutil.copyfile(tmp_path / "svd.pdf", tmp_path / "decision_feedback_ieee.pdf")
    before, after = contents(tmp_path), rerun("svd")
    figures = {f"decision_feedback{end}" for end in (".png", ".pdf", "_ieee.pdf")}
    assert before.keys() - after.keys() == {"users.csv", *figures}
    assert all(after[name] == before[name] for name in own)
    monkeypatch.delattr("pcmc.engine.runner.Runner.run")
    assert rerun("svd", "npsvd", "decision_feedback")["users.csv"] == first["users.csv"]


@pytest.mark.parametrize("version", [2, 3, 4])
def test_an_older_folder_loses_the_tables_of_its_run(tmp_path, version):
    shutil.copytree(ROOT / f"tests/formats/{version}", tmp_path, dirs_exist_ok=True)
    (tmp_path / "trust.csv").write_text("mine")
    write_results(tmp_path, read_results(tmp_path)._replace(tables={}))
    assert {path.stem for path in tmp_path.glob("*.csv")} == {"results", "trust"}


def test_an_edited_table_stays(tmp_path):
    run = read_results(ROOT / "tests/formats/4")
    run.record["config"]["trust_table"] = True
    write_results(tmp_path, run._replace(tables=run.tables | {"attackers": run.tables["users"]}))
    (tmp_path / "trust.csv").write_text("derived from the attack's rows")
    (tmp_path / "rates.csv").write_text("with my notes")
    write_results(tmp_path, run._replace(tables={}))
    assert {path.stem for path in tmp_path.glob("*.csv")} == {"results", "rates"}
