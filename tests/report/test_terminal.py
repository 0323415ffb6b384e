from types import SimpleNamespace

import pytest
from helpers import SMALL

import pcmc
from pcmc.core.statistics.intervals import Interval
from pcmc.report import terminal
from pcmc.report.tables.cells import with_interval
from pcmc.wording import number_among


def test_the_time_left_appears_once_the_pace_tells_it(monkeypatch, capsys):
    clock = SimpleNamespace(monotonic=iter([0, 4, 100]).__next__)
    monkeypatch.setattr(terminal, "time", clock)
    with terminal.Terminal().progress(200) as bar:
        bar.advance(8, "fw")
        bar.drop(100)
        bar.advance(17, "svd")
    assert capsys.readouterr().out.splitlines()[:2] == [
        "  4% fw",
        " 25% svd, about 0:05:00 left",
    ]


@pytest.mark.parametrize(
    ("interval", "cell"),
    [
        ((0.08, 0.03, 0.47), "0.08 (0.03 to 0.47)"),
        ((0.5, 0.46, 0.55), "0.5 ±0.05"),
        ((0.13, 0.1296, 0.1324), "0.13 (0.1296 to 0.1324)"),
    ],
)
def test_a_lopsided_interval_shows_both_limits(interval, cell):
    assert with_interval(Interval(*interval)) == cell


@pytest.mark.slow
@pytest.mark.exhaustive
def test_the_bar_moves_through_every_pass_over_the_draws(monkeypatch):
    steps = []
    monkeypatch.setattr(terminal.Bar, "advance", lambda self, work, label: steps.append(work))
    settings = {"methods": ["pilot_lmmse"], "realizations": 16, "scores.symbols": False}
    settings |= {"downlink.schemes": ["genie_lp_mmse"], "rate.schemes": ["small_cell"]}
    pcmc.run_sweep(SMALL | settings, quiet=True)
    # Eight groups in each of three passes, and then the scores.
    assert len(steps) > 24 and min(steps) > 0


@pytest.mark.slow
def test_an_epsilon_stands_only_beside_what_it_covers(capsys):
    settings = {"methods": ["symbol_vote", "pilot_only"], "realizations": 20}
    row, _ = pcmc.run_sweep(SMALL | settings)
    output = capsys.readouterr().out
    covered, clear = (line for line in output.splitlines() if line.startswith("symbol_vote "))
    assert f"{row['ser_private']:.3g} " in covered and f"{row['ser']:.3g} " not in covered
    assert f"{row['true_epsilon_per_ap']:.3g}" in covered
    assert clear.split()[1] == f"{row['ser']:.3g}" and len(clear.split()) <= 5
    assert output.count("pilot symbols are 3 dB weaker") == 1


def test_values_that_agree_to_six_digits_keep_their_rows_and_labels(capsys):
    seeds = [20260101, 20260102, 20260103]
    settings = {"methods": ["pilot_lmmse"], "realizations": 20, "rate.schemes": ["small_cell"]}
    pcmc.run_sweep(SMALL | settings | {"sweep": {"axis": "seed", "values": seeds}})
    rated = [x.split()[0] for x in capsys.readouterr().out.splitlines() if "instantaneous" in x]
    assert rated == [f"seed={seed}" for seed in seeds]
    near = [1 / 3, 0.1000001, 0.1000002, 1e8]
    assert [number_among(x, near) for x in near] == ["0.333333", "0.1000001", "0.1000002", "1e+08"]


def test_the_screen_keeps_what_needs_action_and_the_report_has_the_rest(tmp_path, capsys):
    settings = SMALL | {"methods": ["svd", "pilot_lmmse"], "realizations": 20, "privacy.delta": 0.2}
    pcmc.run_sweep(settings | {"output_dir": tmp_path})
    screen, report = capsys.readouterr().out, (tmp_path / "report.html").read_text("utf-8")
    for caveat in ("link SNR from", "dB weaker than data symbols"):
        assert caveat in report and caveat not in screen
    for needed in ("is above 1/M", "estimation messages, summed or singly"):
        assert needed in report and needed in screen
    assert screen.splitlines()[-1] == f"report: {tmp_path / 'report.html'}"


def test_one_score_can_stand_alone_and_at_one_value(capsys):
    settings = SMALL | {"methods": ["pilot_lmmse"], "realizations": 20, "table_score": "ser"}
    settings |= {"sweep": {"axis": "system.power_dbm", "values": [0, 10]}}
    for narrowed, shown in (({}, slice(None)), ({"table_value": 10}, slice(1, None))):
        rows = pcmc.run_sweep(settings | narrowed)
        (line,) = (x for x in capsys.readouterr().out.splitlines() if x.startswith("pilot_lmmse"))
        assert line.split()[1:] == [*(f"{row['ser']:.2g}" for row in rows[shown]), "none"]


def test_a_sweep_along_one_axis_ends_with_a_small_table_for_each_main_score(
    tmp_path, capsys, no_figures
):
    settings = SMALL | {"methods": ["pilot_lmmse", "pilot_only"], "realizations": 20}
    settings |= {"sweep": {"axis": "system.power_dbm", "values": [0, 10]}, "output_dir": tmp_path}
    rows = pcmc.run_sweep(settings)
    output = capsys.readouterr().out
    assert "±" not in output
    for method in settings["methods"]:
        lines = [x.split()[1:3] for x in output.splitlines() if x.startswith(f"{method} ")]
        own = [row for row in rows if row["method"] == method]
        assert lines == [[f"{row[score]:.2g}" for row in own] for score in ("nmse", "ser")]
