import json

import numpy as np
import pytest
from helpers import KEY, by_method, sweep
from scipy import special

import pcmc
from pcmc.core.attack import locator


@pytest.mark.slow
@pytest.mark.heavy
def test_the_location_attack(tmp_path):
    settings = {
        "methods": ["npsvd", "symbol_vote", "local"],
        "system.num_aps": 30,
        "system.tau_d": 30,
        "privacy.epsilon": 1,
        "realizations": 150,
        "output_dir": tmp_path,
    }
    rows = by_method(sweep(settings, experiment="location_attack"))
    # Half of a hexagon's area lies within this distance of its centre.
    blind = 400 * np.sqrt(3 * np.sqrt(3) / 4 / np.pi)
    assert rows["local"]["location_error_m"] == pytest.approx(blind, rel=0.08)
    assert rows["npsvd"]["location_error_m_hi"] < blind / 5
    assert rows["local"]["location_error_with_detection_m_hi"] < blind / 3
    vote = rows["symbol_vote"]
    assert vote["location_view"] == "sum" and vote["location_error_m"] > 0.85 * blind
    assert vote["location_error_per_ap_m_hi"] < vote["location_error_m_lo"]
    located = json.loads((tmp_path / "run.json").read_text())["located"]
    assert located[0]["true"] == located[2]["true"] and len({*map(tuple, located[0]["true"])}) == 12
    assert (tmp_path / "location_map.png").exists() and (tmp_path / "location_vs_nmse.pdf").exists()


@pytest.mark.slow
@pytest.mark.heavy
def test_summed_statistics_give_users_away_as_the_readme_says():
    (row,) = pcmc.run_sweep({"methods": ["pilot_lmmse"]}, experiment="trust", quiet=True)
    errors = [row[f"location_error_{view}_m"] for view in ("sent", "detection_sum", "blind")]
    assert errors == pytest.approx([40, 81, 650], rel=0.1)


def test_given_the_true_gains_the_locator_nears_the_exact_posterior():
    rng, side = np.random.default_rng(0), np.arange(5.0, 600, 10)
    grid = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
    aps, users = rng.uniform(0, 600, (40, 2)), rng.uniform(0, 600, (300, 4, 2))

    def cues(points):
        return np.log(np.sum((aps[:, None] - points[..., None, :, :]) ** 2, axis=-1) + 25)

    decibels = -8 * cues(users) + 8 * rng.normal(size=(300, 40, 4))
    readings = 10 ** (decibels[..., None] / 10 + 10)
    trained = locator.train(KEY, readings[:200], cues(users)[:200], 0.0, locator.STEPS)
    ground = locator.SearchGrid(grid, cues(grid), 0.0, 0.0)
    learned = locator.locate(
        locator.weigh(trained, locator.Sensors(readings[200:]), ground), grid, 0.0
    )
    means = -8 * cues(grid)
    evidence = (decibels[200:].swapaxes(1, 2) @ means - np.sum(means**2, axis=0) / 2) / 64
    exact = special.softmax(evidence, axis=-1) @ grid
    ours, best = (np.linalg.norm(x - users[200:], axis=-1).mean() for x in (learned, exact))
    assert ours < 1.1 * best
