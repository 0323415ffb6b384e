import json
import re
import shutil
import sysconfig

import nbclient
import nbformat
import pytest
from helpers import ROOT, SMALL_ARGUMENTS, python, table

import pcmc


@pytest.mark.process
@pytest.mark.slow
@pytest.mark.heavy
def test_own_estimator_through_the_installed_script(tmp_path):
    flags = ["--config-dir", "examples/conf", "+experiment=own_estimator", f"output_dir={tmp_path}"]
    assert f"`pcmc sweep {' '.join(flags[:3])}`" in (ROOT / "docs/research.md").read_text("utf-8")
    # Under another name, the plugin can be found only through the current folder.
    shutil.copytree(ROOT / "examples", tmp_path / "mine")
    flags[1] = "mine/conf"
    flags.append("plugins.shrunk._target_=mine.own_estimator.shrunk_pilots")
    script = shutil.which("pcmc", path=sysconfig.get_path("scripts"))
    python("sweep", *flags, *SMALL_ARGUMENTS, "realizations=50", python=script, cwd=tmp_path)
    errors = {
        row["method"]: float(row["nmse_per_ap"])
        for row in table(tmp_path)
        if row["sweep_value"] == "1.0"
    }
    assert errors["pilot_lmmse"] < errors["shrunk"] < errors["pilot_only"]


@pytest.mark.process
@pytest.mark.slow
@pytest.mark.heavy
@pytest.mark.exhaustive
def test_learned_schedule_beats_the_grid(tmp_path):
    python("examples/learn_schedule.py", "--small", "--output", tmp_path)
    (grid,), (gradient,) = table(tmp_path / "grid"), table(tmp_path / "gradient")
    assert float(gradient["nmse"]) < float(grid["nmse"])
    assert json.loads((tmp_path / "gradient/run.json").read_text())["tuned"][0]["step_sizes"]


@pytest.mark.process
@pytest.mark.slow
@pytest.mark.heavy
@pytest.mark.exhaustive
def test_learned_pilots_beat_the_default(tmp_path):
    output = python("examples/learn_pilots.py", "--small", "--output", tmp_path)
    gain, width = map(float, re.search(r"gain: per-AP NMSE (\S+) ± (\S+)", output).groups())
    assert gain > width
    assert (tmp_path / "learn_pilots.png").exists()


@pytest.mark.process
@pytest.mark.slow
@pytest.mark.heavy
@pytest.mark.exhaustive
def test_learned_powers_come_near_max_min():
    output = python("examples/learn_powers.py", "--small")
    full, fair, learned = map(float, re.findall(r"worst user (\S+),", output))
    assert learned > full and learned > 0.9 * fair


@pytest.mark.process
@pytest.mark.slow
@pytest.mark.heavy
@pytest.mark.exhaustive
def test_the_tour_runs():
    tour = nbformat.read(ROOT / "examples/tour.ipynb", 4)
    nbclient.NotebookClient(tour, timeout=200).execute()
    outputs = [output for cell in tour.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    rough, refined = map(
        float, re.findall(r": NMSE (\S+)", "".join(o.get("text", "") for o in outputs))
    )
    assert refined < rough / 5


@pytest.mark.process
@pytest.mark.slow
@pytest.mark.heavy
def test_a_neural_estimator_beats_pilot_lmmse_in_pairs(tmp_path):
    python("examples/learn_estimator.py", "--small", "--output", tmp_path)
    pairs = pcmc.load(tmp_path).compare("neural", "pilot_lmmse")
    assert len(pairs) == 3 and all(pair["difference_hi"] < 0 for pair in pairs)
    assert (tmp_path / "neural.pdf").exists()


@pytest.mark.process
@pytest.mark.slow
@pytest.mark.heavy
@pytest.mark.exhaustive
def test_learned_power_control_beats_fractional_on_fresh_layouts(tmp_path):
    python("examples/learn_power_control.py", "--small", "--output", tmp_path)
    rules = {"rate.power": "learned"}, {"rate.power": "fractional"}
    (pair,) = pcmc.load(tmp_path).compare(*rules, "se_95_likely_mr_opt_lsfd")
    assert pair["difference_lo"] > 0 and pair["unit"] == "layout"


@pytest.mark.process
@pytest.mark.slow
@pytest.mark.heavy
@pytest.mark.exhaustive
def test_the_covariance_of_a_sparse_channel_pays_in_a_score_of_ones_own(tmp_path):
    python("examples/sparse_channel.py", "--small", "--output", tmp_path)
    pairs = pcmc.load(tmp_path).compare({"tell": True}, {"tell": False}, "beam_gain")
    assert len(pairs) == 3 and all(pair["difference_lo"] > 0 for pair in pairs)
    assert (tmp_path / "sparse_channel.pdf").exists()


@pytest.mark.process
@pytest.mark.slow
@pytest.mark.heavy
@pytest.mark.exhaustive
def test_learned_beams_beat_the_codebook_at_the_power_of_their_training(tmp_path):
    python("examples/learned_beams.py", "--small", "--output", tmp_path)
    kinds = ({"system.front_end": name} for name in ("learned", "strongest_beams"))
    pairs = pcmc.load(tmp_path).compare(*kinds)
    assert pairs[-1]["sweep_value"] == 20 and pairs[-1]["difference_hi"] < 0


@pytest.mark.process
@pytest.mark.slow
@pytest.mark.heavy
def test_a_learned_protocol_is_swept_audited_and_attacked(tmp_path):
    output = python("examples/learn_protocol.py", "--small", "--output", tmp_path)
    learned, als = table(tmp_path)
    assert learned["guarantee_kind"] == "exact" and "Not refuted" in output
    assert float(learned["nmse_per_ap"]) < float(als["nmse_per_ap"])
    each, _, blind = map(float, re.findall(r"in the view \w+: (\d+) m", output))
    assert each < blind


@pytest.mark.process
@pytest.mark.slow
@pytest.mark.heavy
@pytest.mark.exhaustive
def test_a_learned_combiner_beats_the_plain_sum(tmp_path):
    python("examples/learn_combiner.py", "--small", "--output", tmp_path)
    for row in table(tmp_path):
        assert float(row["se_mean_learned_no_lsfd"]) > float(row["se_mean_l_mmse_no_lsfd"])
    assert (tmp_path / "se_mean.png").exists()
