import json

import numpy as np
import pytest
from helpers import KEY, SMALL, by_method, half_width, sweep
from scipy import special

import pcmc
from pcmc.analysis import locator
from pcmc.config.composition import from_python
from pcmc.engine.plan import make_plan
from pcmc.engine.trial import Stream
from pcmc.estimators.registry import METHODS


def scene(settings, scenario=None):
    return make_plan(from_python(None, scenario, settings), {}).scenes[0]


def gains_and_distances(scenario, **geometry):
    drawn, first = scene({"system.num_aps": 2000, "methods": ["genie"]}, scenario), np.arange(1)
    aps, users = drawn.positions(Stream.SCORED, first)
    snr_db = 10 * np.log10(drawn.links(Stream.SCORED, first).gains[0])
    return snr_db, np.asarray(pcmc.distances(aps[0], users[0], **geometry))


def test_paper_and_book_follow_their_laws():
    for scenario, geometry, at_1_m, spread in (
        ("paper", {}, 130 - 36.8, 8),
        ("foundations", {"height": 10, "wrap": 1000}, 20 + 93.99 - 30.5, 4),
    ):
        snr_db, metres = gains_and_distances(scenario, **geometry)
        shadowing = snr_db - at_1_m + 36.7 * np.log10(metres)
        assert abs(shadowing.mean()) < 0.04 * spread
        assert shadowing.std() == pytest.approx(spread, rel=0.03)


def test_three_slope_has_shadowing_only_beyond_50_m():
    snr_db, metres = gains_and_distances("three_slope", wrap=1000)
    loss = (
        140.7
        + 15 * np.log10(np.maximum(metres, 50) / 1000)
        + 20 * np.log10(np.maximum(metres, 10) / 1000)
    )
    shadowing = snr_db - 20 - 93.99 + loss
    assert abs(shadowing[metres < 50]).max() < 1e-3
    assert shadowing[metres > 50].std() == pytest.approx(8, rel=0.03)


def test_drawn_channels_have_the_correlation_that_the_estimators_are_given():
    fading = {"correlation": "local_scattering", "rician_k": 2}
    links = scene(SMALL | {"fading": fading}, "foundations").links(
        Stream.SCORED, np.zeros(400, int)
    )
    flat = {
        name: getattr(links, name)[:, 0].repeat(50, 0) for name in ("scattering", "line_of_sight")
    }
    h = np.asarray(pcmc.draw_channel(KEY, np.ones((20000, 2)), antennas=4, **flat))
    measured = np.einsum("rnk,rlk->knl", h, h.conj()) / 20000
    assert np.allclose(measured, links.correlation[0, 0], atol=0.03)
    assert np.allclose(np.diagonal(measured, axis1=1, axis2=2), 1, atol=0.03)


def test_every_kernel_runs_with_every_option_at_once():
    settings = {
        "methods": [name for name in METHODS if name not in ("npfw", "npsvd", "pilot_lmmse")],
        "system": {"modulation": "16qam", "tau_p": 3},
        "fading": {"correlation": "local_scattering", "rician_k": 1},
        "scores.spectral_efficiency": True,
        "privacy.epsilon": 1e7,
        "layout.count": 40,
    }
    rows = by_method(sweep(settings, scenario="foundations"))
    assert max(row["ser"] for row in rows.values()) < 0.8
    assert rows["genie"]["nmse"] == min(row["nmse"] for row in rows.values())
    assert rows["genie"]["spectral_efficiency"] > rows["pilot_only"]["spectral_efficiency"] > 0


def test_shared_pilots_hurt_and_the_vote_repairs_it():
    settings = {
        "methods": ["pilot_lmmse", "symbol_vote"],
        "privacy.epsilon": 1e4,
        "system.num_aps": 30,
    }
    rows = by_method(sweep(settings | {"system.tau_p": 1}))
    assert rows["symbol_vote"]["nmse_per_ap_hi"] < rows["pilot_lmmse"]["nmse_per_ap_lo"]


def test_several_layouts_widen_the_interval_and_wrong_gains_cost_accuracy():
    settings = {"methods": ["genie"], "realizations": 400}
    (one,), (several,) = (sweep(settings | {"layout.count": count}) for count in (1, 5))
    assert half_width(several, "nmse_per_ap") > 3 * half_width(one, "nmse_per_ap")
    for error in ({"bias_db": -9}, {"spread_db": 9}):
        assert sweep(settings | {"knowledge": error})[0]["nmse_per_ap"] > one["nmse_per_ap_hi"]


def test_an_implausible_snr_is_warned_about(capsys):
    for noise_dbm, warned in ((-100, False), (-10, True), (-190, True)):
        pcmc.run_sweep(
            SMALL | {"methods": ["genie"], "realizations": 2, "system.noise_dbm": noise_dbm}
        )
        output = capsys.readouterr().out
        assert "link SNR from" in output and ("implausible" in output) == warned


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


def test_given_the_true_gains_the_locator_nears_the_exact_posterior():
    rng, side = np.random.default_rng(0), np.arange(5.0, 600, 10)
    grid = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
    aps, users = rng.uniform(0, 600, (40, 2)), rng.uniform(0, 600, (300, 4, 2))

    def cues(points):
        return np.log(np.sum((aps[:, None] - points[..., None, :, :]) ** 2, axis=-1) + 25)

    decibels = -8 * cues(users) + 8 * rng.normal(size=(300, 40, 4))
    readings = 10 ** (decibels[..., None] / 10 + 10)
    lesson = (readings[:200], cues(users)[:200], users[:200], grid, cues(grid))
    trained = locator.train(KEY, *(x.astype(np.float32) for x in lesson))
    learned = locator.locate(trained, readings[200:].astype(np.float32))

    means = -8 * cues(grid)
    evidence = (decibels[200:].swapaxes(1, 2) @ means - np.sum(means**2, axis=0) / 2) / 64
    exact = special.softmax(evidence, axis=-1) @ grid
    ours, best = (np.linalg.norm(x - users[200:], axis=-1).mean() for x in (learned, exact))
    assert ours < 1.1 * best
