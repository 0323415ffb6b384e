"""A method, a key and a score each take one file. docs/development.md shows these very files."""

import re
import runpy
import shutil

import numpy as np
import pytest
from helpers import ROOT, block, command, distance, planned, sweep

import pcmc
from pcmc import measurements
from pcmc.commands.help import sweep_help
from pcmc.core.privacy.guarantee import NOISELESS
from pcmc.core.realization.kernel import Kernel, Outcome
from pcmc.measurements.registry import MEASUREMENTS, find_measurements
from pcmc.methods import builtin
from pcmc.methods.contract import Method
from pcmc.methods.registry import METHODS, find_methods

FILES = {"scaled_pilots.py": builtin, "outliers.py": measurements}


@pytest.fixture
def extended(monkeypatch, tmp_path_factory):
    """pcmc, as if each file lay in its package."""
    for name, package in FILES.items():
        folder = tmp_path_factory.mktemp("package")
        shutil.copy(ROOT / "tests/extension" / name, folder)
        monkeypatch.setattr(package, "__path__", [*package.__path__, str(folder)])
    monkeypatch.setitem(METHODS, "scaled_pilots", find_methods()["scaled_pilots"])
    MEASUREMENTS.append(find_measurements()[-1])
    yield
    MEASUREMENTS.pop()


@pytest.mark.slow
def test_both_run_sweep_their_own_keys_resume_and_compare(extended, tmp_path):
    settings = {"methods": ["scaled_pilots", "pilot_only"], "scores.outlier_above": 2.0}
    settings |= {"sweep": {"axis": "pilot_factor", "values": [1, 0]}, "output_dir": tmp_path}
    sweep(settings)
    assert "This is the share of bad entries." in (tmp_path / "report.html").read_text("utf-8")
    same, built_in, zero, _ = sweep(settings | {"realizations": 200})
    assert same["guarantee_kind"] == "unknown" and same["true_epsilon_sum"] is None
    assert same["outliers"] == pytest.approx(built_in["outliers"])
    # The error of a zero estimate is the channel, whose power is exponential.
    assert zero["outliers_lo"] < np.exp(-2) < zero["outliers_hi"]
    pairs = pcmc.load(tmp_path).compare("scaled_pilots", "pilot_only", "outliers")
    assert [pair["p_value"] < 0.01 for pair in pairs] == [False, True]


def test_their_keys_are_in_the_identity_and_the_help_without_being_listed(extended, capsys):
    for axis in ("pilot_factor", "scores.outlier_above"):
        swept = {"methods": ["scaled_pilots"], "sweep": {"axis": axis, "values": [1, 2]}}
        first, second = planned(swept).simulations
        assert first.identity.key != second.identity.key
    assert re.search("scaled_pilots +least squares on the pilots, times a factor", sweep_help())
    command("sweep", "--keys")
    assert "pilot_factor=1.0  scales the estimate" in capsys.readouterr().out
    with pytest.raises(pcmc.InputError, match="another name"):
        sweep({"scores.own": ["outliers"]}, plugins={"outliers": lambda sample, estimate: 1})


@pytest.mark.slow
def test_the_method_runs_on_a_recording(extended, tmp_path):
    drawn, recording, output = block(), tmp_path / "in.npz", tmp_path / "out.npz"
    np.savez(recording, y=drawn.y, mask=drawn.mask, pilots=drawn.pilots)
    command("estimate", recording, "--method", "scaled_pilots", "--output", output)
    with np.load(output) as result:
        assert distance(result["channel"], drawn.y[..., :2] @ drawn.pilots.conj().T) < 1e-12
        statement = str(result["privacy_statement"])
    assert "not analysed" in statement and "symbols_private" not in statement


@pytest.mark.parametrize("messages", [None, ("of a new kind",)])
def test_messages_that_the_attacker_cannot_read_are_an_error(monkeypatch, messages):
    def estimate(key, observation):
        return Outcome(pcmc.Estimate(observation.y[..., :2]), messages)

    class Secretive(Method):
        def kernel(self):
            return Kernel(estimate)

        def guarantee(self, parameters):
            return NOISELESS

    monkeypatch.setitem(METHODS, "secretive", Secretive)
    with pytest.raises(pcmc.InputError, match="cannot read the messages"):
        sweep({"methods": ["secretive"], "layout.redraw_users": True, "scores.location": True})


def test_the_manual_shows_these_files_and_names_only_files_that_exist():
    page = (ROOT / "docs/development.md").read_text("utf-8")
    shown = [part.partition("```")[0] for part in page.split("```python\n")[1:]]
    assert shown == [(ROOT / "tests/extension" / name).read_text() for name in FILES]
    named = re.findall(r"`((?:\w+/)*\w+\.py)`", page)
    assert len(named) > 20
    assert [x for x in named if not ((ROOT / "pcmc" / x).exists() or (ROOT / x).exists())] == []


def test_the_manuals_tables_of_keys_and_columns_are_up_to_date():
    for path, text in runpy.run_path(ROOT / "docs/generate.py")["pages"]():
        assert path.read_text("utf-8") == text, "run python docs/generate.py"
