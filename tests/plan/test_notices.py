from helpers import SMALL

import pcmc


def test_drowning_is_said_in_one_line(capsys):
    values = {"axis": "privacy.epsilon", "values": [1, 10, 1e9]}
    pcmc.run_sweep(
        SMALL | {"methods": ["svd"], "realizations": 4, "sweep": values, "privacy.delta": 0.2}
    )
    lines = capsys.readouterr().out.splitlines()
    (line,) = (line for line in lines if "drowns" in line)
    assert "svd at privacy.epsilon=1 to 10," in line
    assert sum("above 1/M" in line for line in lines) == 1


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
