import pytest
from helpers import Scaled, command, sweep

import pcmc


@pytest.fixture
def merged(tmp_path, monkeypatch, no_figures):
    monkeypatch.setattr("pcmc.commands.merge.draw_figures", lambda *_: None)

    def merged(*jobs):
        for number, (settings, estimators) in enumerate(jobs):
            sweep(settings | {"output_dir": tmp_path / str(number)}, estimators=estimators)
        command("merge", tmp_path)
        return pcmc.load(tmp_path / "merged")

    return merged


def test_jobs_that_differ_in_an_estimators_option_become_its_axis(merged):
    own = {"methods": ["own"], "estimators.own._target_": "helpers.Scaled"}
    results = merged(*((own | {"estimators.own.factor": x}, {}) for x in (0.0, 1.0)))
    assert [(row["sweep_axis"], row["sweep_value"]) for row in results.rows] == [
        ("estimators.own.factor", x) for x in (0, 1)
    ]
    assert results.scores("own", factor=0) == pytest.approx([1] * 20)


def test_jobs_that_differ_in_an_estimators_code_are_refused(merged, capsys):
    with pytest.raises(SystemExit, match="2"):
        merged(*(({"methods": ["own"]}, {"own": Scaled(x)}) for x in (0.999, 1.0)))
    assert "computed own with different code" in capsys.readouterr().err


def test_a_keys_default_may_be_among_the_jobs(merged):
    results = merged(*(({"methods": ["pilot_only"], "feedback.rounds": x}, {}) for x in (2, 4)))
    assert [row["sweep_value"] for row in results.rows] == [2, 4]
