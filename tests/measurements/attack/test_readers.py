"""Each built-in method's sum has a reader of its own, which must find users where it can."""

import pytest
from helpers import by_cost, sweep


@pytest.mark.slow
@pytest.mark.heavy
@pytest.mark.parametrize("method", by_cost(["fw", "svd", "symbol_vote"], slow=["svd"]))
def test_a_sum_with_next_to_no_noise_gives_the_users_away(method):
    settings = {"methods": [method], "privacy.epsilon": 1e11, "realizations": 80}
    settings |= {"system": {"num_aps": 20, "num_users": 3, "tau_d": 60}, "fw.iterations": 3}
    settings |= {"layout.redraw_users": True, "scores": {"location": True, "attack_training": 120}}
    settings |= {"attack": {"blocks": 4, "knows_switches": True}, "vote.rounds": 2}
    if method == "symbol_vote":
        # Every ballot has norm 1, so a sum shows an AP only among few, and over many slots.
        settings |= {"layout": {"area": "square", "size_m": 800, "shadowing.std_db": 0}}
        settings["system"] |= {"num_aps": 10, "tau_d": 200, "power_dbm": 20}
        settings["attack"] |= {"blocks": 12, "known_users": 2}
    (row,) = sweep(settings)
    assert row["location_error_sum_m_hi"] < 0.6 * row["location_error_blind_m"]
    assert row["location_error_per_ap_m_hi"] < 0.6 * row["location_error_blind_m"]
