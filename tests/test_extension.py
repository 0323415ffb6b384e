"""A method and a measurement join from outside their packages. docs/development.md shows these."""

from dataclasses import dataclass

import numpy as np
import pytest
from helpers import ROOT, block, command, distance, planned, sweep

import pcmc
from pcmc.config.declaration import Setting
from pcmc.core.privacy.guarantee import NOISELESS
from pcmc.core.realization.kernel import Kernel, Outcome
from pcmc.measurements.registry import MEASUREMENTS
from pcmc.methods.contract import Method
from pcmc.methods.registry import METHODS
from pcmc.plan.columns import interval_columns
from pcmc.plan.measurement import Report
from pcmc.plan.simulation import Measurement


def scaled_pilots(key, observation, *, factor):
    return pcmc.Estimate(factor * pcmc.channel_from_pilots(observation.y, observation.pilots))


class ScaledPilots(Method):
    settings = (Setting("pilot_factor", float, default=1.0),)

    def kernel(self):
        return Kernel(scaled_pilots)

    def inputs(self, parameters):
        return {"factor": self.setup.settings["pilot_factor"]}


@dataclass(frozen=True)
class Outliers(Measurement):
    threshold: float
    blocks = 1
    settings = (Setting("scores.outlier_threshold", float | None, default=None),)

    @classmethod
    def plan(cls, point, method):
        threshold = point.config.value("scores.outlier_threshold")
        return None if threshold is None else cls(threshold)

    def scorer(self):
        return self

    def __call__(self, block, outcome, detected):
        error = abs(outcome.estimate.channel - block.channel) ** 2 / block.true_gains[:, None]
        return {"outliers": (error > self.threshold).mean()}

    def report(self, summary):
        return Report(interval_columns("outliers", summary.means["outliers"].positive_interval()))


@pytest.fixture
def extended(monkeypatch):
    monkeypatch.setitem(METHODS, "scaled_pilots", ScaledPilots)
    MEASUREMENTS.append(Outliers)
    yield
    MEASUREMENTS.remove(Outliers)


@pytest.mark.slow
def test_both_run_sweep_their_own_keys_resume_and_compare(extended, tmp_path):
    settings = {"methods": ["scaled_pilots", "pilot_only"], "scores.outlier_threshold": 2.0}
    settings |= {"sweep": {"axis": "pilot_factor", "values": [1, 0]}, "output_dir": tmp_path}
    sweep(settings)
    same, built_in, zero, _ = sweep(settings | {"realizations": 200})
    assert same["guarantee_kind"] == "unknown" and same["true_epsilon_sum"] is None
    assert same["outliers"] == pytest.approx(built_in["outliers"])
    # The error of a zero estimate is the channel, whose power is exponential.
    assert zero["outliers_lo"] < np.exp(-2) < zero["outliers_hi"]
    pairs = pcmc.load(tmp_path).compare("scaled_pilots", "pilot_only", "outliers")
    assert [pair["p_value"] < 0.01 for pair in pairs] == [False, True]


def test_a_measurements_key_is_in_the_identity_without_being_listed(monkeypatch):
    monkeypatch.setattr(Outliers, "settings", (Setting("outliers_above", float, default=1.0),))
    monkeypatch.setattr(Outliers, "plan", classmethod(lambda cls, point, method: None))
    monkeypatch.setattr("pcmc.pipeline.settings.MEASUREMENTS", [*MEASUREMENTS, Outliers])
    swept = {"methods": ["pilot_only"], "sweep": {"axis": "outliers_above", "values": [1, 2]}}
    first, second = planned(swept).simulations
    assert first.identity.key != second.identity.key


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
        return Outcome(scaled_pilots(key, observation, factor=1), messages)

    class Secretive(Method):
        def kernel(self):
            return Kernel(estimate)

        def guarantee(self, parameters):
            return NOISELESS

    monkeypatch.setitem(METHODS, "secretive", Secretive)
    with pytest.raises(pcmc.InputError, match="cannot read the messages"):
        sweep({"methods": ["secretive"], "layout.redraw_users": True, "scores.location": True})


def test_the_manual_shows_this_very_code():
    source, page = (
        (ROOT / "tests/test_extension.py").read_text(),
        (ROOT / "docs/development.md").read_text(),
    )
    shown = [part.partition("```")[0] for part in page.split("```python\n")[1:]]
    assert len(shown) == 2 and all(code in source for code in shown)
