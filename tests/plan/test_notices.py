import re

import pytest
from helpers import SMALL, planned

import pcmc
from pcmc.plan.notices import opening_notices


def test_drowning_is_said_in_one_line(capsys):
    values = {"axis": "privacy.epsilon", "values": [1, 10, 1e9]}
    pcmc.run_sweep(
        SMALL | {"methods": ["svd"], "realizations": 4, "sweep": values, "privacy.delta": 0.2}
    )
    lines = capsys.readouterr().out.splitlines()
    (line,) = (line for line in lines if "drowns" in line)
    assert "svd at privacy.epsilon=1 to 10 (" in line and "paper's claim" in line
    assert sum("above 1/M" in line for line in lines) == 1


def test_the_epsilon_that_is_named_is_where_the_drowning_ends(capsys):
    def said(epsilon):
        pcmc.run_sweep(SMALL | {"methods": ["svd"], "realizations": 4, "privacy.epsilon": epsilon})
        return re.findall(r"an ε of about ([\d,.]+) for svd", capsys.readouterr().out)

    (named,) = said(2)
    needed = float(named.replace(",", ""))
    assert said(0.9 * needed) == [named] and not said(1.1 * needed)


def test_an_implausible_snr_is_warned_about(capsys):
    for noise_dbm, warned in ((-100, False), (-10, True), (-190, True)):
        pcmc.run_sweep(
            SMALL | {"methods": ["genie"], "realizations": 2, "system.noise_dbm": noise_dbm}
        )
        output = capsys.readouterr().out
        assert "link SNR from" in output and ("implausible" in output) == warned


def test_no_errors_are_shown_as_a_count(capsys):
    pcmc.run_sweep(SMALL | {"methods": ["genie"], "realizations": 12, "system.power_dbm": 50})
    assert "0 in 336" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("key", "value", "needed"),
    [
        ("system.power_exponent", 0.5, {"system.power_control": "fractional"}),
        ("system.power_spread_db", 3, {"system.power_control": "random"}),
        ("fading.azimuth_spread_deg", 5, {"fading.correlation": "local_scattering"}),
        ("als.rounds", 2, {"methods": ["als"]}),
        ("feedback.rounds", 2, {"methods": ["soft_feedback"]}),
        ("fw.tight_radius", 2.0, {"methods": ["fw_tight"]}),
        ("privacy.epsilon", 3, {"methods": ["svd"]}),
        ("privacy.honest_aps", 3, {"methods": ["svd"]}),
        ("knowledge.bias_db", 3, {"rate.schemes": ["small_cell"]}),
        ("scores.attack_training", 20, {"scores.location": True, "layout.redraw_users": True}),
    ],
)
def test_a_key_that_cannot_act_is_warned_about_whether_set_or_swept(key, value, needed):
    for chosen in ({key: value}, {"sweep": {"axis": key, "values": [value]}}):
        settings = {"methods": ["pilot_only", "npfw"]} | chosen
        (warning,) = planned(settings).idle_key_warnings
        assert str(warning).startswith(f"warning: {key} cannot change")
        assert warning in opening_notices(planned(settings))
        assert not planned(settings | needed).idle_key_warnings


def test_a_key_that_acts_at_one_point_of_a_grid_is_not_warned_about():
    grid = {"system.power_control": ["full", "random"]}
    settings = {"methods": ["pilot_only"], "system.power_spread_db": 3, "sweep.grid": grid}
    assert not planned(settings).idle_key_warnings
