import json
import subprocess
import sys

import pandas
import pytest
from helpers import INPUTS, ROOT, SMALL, SMALL_ARGUMENTS, command, python, sweep, table

import pcmc
from pcmc.commands.help import KEYS
from pcmc.config.keys import flatten
from pcmc.engine.runner import Runner
from pcmc.formats import read_results
from pcmc.methods.registry import METHODS
from pcmc.pipeline.settings import compose
from pcmc.report.figures.curves import score_figure
from pcmc.report.figures.style import Style


@pytest.mark.process
def test_help_fits_a_screen_and_imports_no_jax():
    arguments = [sys.executable, "-X", "importtime", "-m", "pcmc.sweep", "--help"]
    done = subprocess.run(arguments, cwd=ROOT, capture_output=True, encoding="utf-8", check=True)
    assert "jax" not in done.stderr and "hydra" not in done.stderr
    assert len(done.stdout.splitlines()) < 40
    assert all(f"  {name} " in done.stdout for name in METHODS) and "uplink_rates" in done.stdout
    keys = flatten(compose().model_dump()).keys() | {"sweep.grid"}
    assert {word.partition("=")[0] for line in KEYS for word in line.split()} <= keys


def test_version_and_a_mistyped_command(capsys):
    command("--version")
    assert capsys.readouterr().out.startswith("pcmc 0.")
    with pytest.raises(SystemExit, match="2"):
        command("swep")
    assert "did you mean sweep" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("argument", "advice"),
    [
        ("epsilon=1", "did you mean privacy.epsilon"),
        ("system.num_user=3", "did you mean system.num_users"),
        ("+experiment=vs_epsilom", "did you mean vs_epsilon"),
        ("experiment=trust", "with a plus"),
        ("hydra/launcher=joblib", "install hydra-joblib-launcher"),
    ],
)
def test_a_mistyped_setting_gets_the_nearest_right_one(argument, advice, monkeypatch):
    monkeypatch.setenv("HYDRA_FULL_ERROR", "0")
    with pytest.raises(SystemExit, match=advice):
        command("sweep", argument)


@pytest.mark.process
@pytest.mark.slow
def test_a_grid_from_the_command_line(tmp_path):
    grid = "sweep.grid={system.modulation:[qpsk,16qam],system.power_dbm:[20,30]}"
    job = ["methods=[pilot_only]", "realizations=4", f"output_dir={tmp_path}"]
    python("-m", "pcmc", "sweep", *SMALL_ARGUMENTS, grid, *job)
    assert [row["system.modulation"] for row in table(tmp_path)] == ["qpsk"] * 2 + ["16qam"] * 2


def test_a_grid_is_the_product_of_its_keys_and_keeps_text_as_text(
    tmp_path, monkeypatch, no_figures
):
    monkeypatch.chdir(tmp_path)
    for name in ("=a.npy", "b.mat"):
        (tmp_path / name).write_bytes((INPUTS / "beta_ok.npy").read_bytes())
    grid = {"layout.file": ["=a.npy", "b.mat"], "system.power_dbm": [20, 30, 40]}
    rows = sweep({"methods": ["pilot_only"], "sweep.grid": grid, "output_dir": "out"})
    (alone,) = sweep({"methods": ["pilot_only"], "layout.file": "b.mat", "system.power_dbm": 40})
    assert len(rows) == 6 and rows[-1]["nmse"] == alone["nmse"]
    assert pcmc.load("out").rows == rows
    assert pandas.read_csv("out/results.csv")["layout.file"][0] == "'=a.npy"
    panels = score_figure(read_results(tmp_path / "out"), "nmse", Style({}), "").axes
    assert [(axes.get_title(), axes.get_xlabel()) for axes in panels] == [
        (f"layout.file: {name}", "system.power_dbm") for name in grid["layout.file"]
    ]


@pytest.mark.slow
def test_an_interrupted_run_leaves_its_rows_and_a_report(tmp_path, monkeypatch, capsys):
    run = Runner.run

    def interrupted(self, simulation, batch):
        if simulation.name == "svd":
            raise KeyboardInterrupt
        return run(self, simulation, batch)

    monkeypatch.setattr(Runner, "run", interrupted)
    with pytest.raises(KeyboardInterrupt):
        pcmc.run_sweep(
            SMALL | {"methods": ["pilot_only", "svd"], "realizations": 20, "output_dir": tmp_path}
        )
    assert "This run is unfinished" in (tmp_path / "report.html").read_text("utf-8")
    assert [row["method"] for row in table(tmp_path)] == ["pilot_only"]
    assert (
        json.loads((tmp_path / "run.json").read_text())["unfinished"]
        and (tmp_path / "nmse.png").exists()
    )
    with pytest.raises(SystemExit, match="2"):
        command("merge", tmp_path)
    assert "unfinished" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.process
@pytest.mark.heavy
def test_the_quick_start_fits_a_screen_and_shows_what_the_readme_says(tmp_path):
    lines = python("-m", "pcmc", "sweep", "+experiment=quick_start", cwd=tmp_path).splitlines()
    assert len(lines) <= 25 and max(map(len, lines)) <= 100
    assert (tmp_path / lines[-1].removeprefix("report: ")).is_file()
    (rule,) = (number for number, line in enumerate(lines) if line.startswith("──"))
    shown = {x.split()[0]: [float(n) for n in x.split()[1:7]] for x in lines[rule + 1 : rule + 7]}
    genie, pilots = shown["genie"][0], shown["pilot_lmmse"][0]
    assert min(shown["fw"][0], shown["svd"][0]) > 0.95 and shown["fw"][-1] < 0.6
    assert genie < shown["symbol_vote"][0] < pilots and shown["symbol_vote"][1] < 1.2 * genie


@pytest.mark.slow
@pytest.mark.process
@pytest.mark.exhaustive
def test_a_title_and_a_files_name_survive_an_ascii_locale(tmp_path):
    (tmp_path / "Süd.npy").write_bytes((INPUTS / "beta_ok.npy").read_bytes())
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    job = ["methods=[pilot_only]", "realizations=4", "scores.symbols=false", "output_dir=Köln"]
    texts = ["title='Größe'", "sweep.grid={layout.file:['Süd.npy']}"]
    output = python("-m", "pcmc", "sweep", *SMALL_ARGUMENTS, *job, *texts, cwd=tmp_path, env=locale)
    assert "no installed font" not in output
    assert "<title>Größe" in (tmp_path / "Köln/report.html").read_text("utf-8")
    results = pcmc.load(tmp_path / "Köln")
    assert results.config["title"] == "Größe" and results.rows[0]["layout.file"] == "Süd.npy"
