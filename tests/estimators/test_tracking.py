"""Estimates for each slot, against the Wiener filter and the detectors in plain float64 NumPy."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import (
    KEY,
    SMALL,
    Scaled,
    by_method,
    complex_normal,
    distance,
    exhaustive,
    planned,
    sweep,
)
from scipy import special

import pcmc
from pcmc.core.realization.detection import error_variances
from pcmc.core.realization.kernel import Outcome
from pcmc.core.receiver.detection import centralized_terms
from pcmc.plan.notices import opening_notices

GRID = {"system.subcarriers": 6, "system.tau_p": 8, "system.tau_d": 52}
GRID |= {"system.pilot_placement": "spread", "system.pilots": "unit_power"}
MOVING = GRID | {"fading.doppler": 0.02, "fading.delay_profile": "exponential"}
TRACKED = MOVING | {"estimation.tracking": True}
# Its strongest link has the highest SNR that gets no warning, and its solves go to LAPACK.
AT_THE_LIMIT = {"system.num_users": 4, "system.power_dbm": 57}


def slot_correlation(settings):
    """From the closed forms, at the default 30 kHz and 300 ns."""
    grid = planned(settings | {"methods": ["genie"]}).scenes[0].grid
    times, tones = (np.subtract.outer(x, x) for x in np.divmod(grid.positions, grid.subcarriers))
    in_time = special.j0(2 * np.pi * settings["fading.doppler"] * times)
    return in_time / (1 + 2j * np.pi * 0.009 * tones)


def wiener(observation, known, in_slots):
    """Each AP's mean and error variance of all links in all slots, from the full covariance."""
    y, mask, gains = (np.asarray(x) for x in (observation.y, observation.mask, observation.gains))
    (aps, antennas, slots), (users, length) = y.shape, known.shape
    spatial = np.eye(antennas) if observation.correlation is None else observation.correlation
    spatial = np.broadcast_to(np.asarray(spatial, complex), (aps, users, antennas, antennas))
    mean, error = np.zeros((2, aps, antennas, users, slots), complex)
    for ap in range(aps):
        rows, columns = np.nonzero(mask[ap, :, :length])
        priors = [float(gains[ap, k]) * spatial[ap, k] for k in range(users)]
        cross = [
            prior[:, None, rows] * in_slots[:, columns] * known[k, columns].conj()
            for k, prior in enumerate(priors)
        ]
        covariance = np.eye(len(rows)) + sum(
            known[k, columns, None] * each[rows, columns] for k, each in enumerate(cross)
        )
        for k, each in enumerate(cross):
            weights = each @ np.linalg.inv(covariance)
            mean[ap, :, k] = weights @ y[ap, rows, columns]
            error[ap, :, k] = np.diag(priors[k])[:, None] - np.sum(weights * each.conj(), -1)
    return mean, error.real


@pytest.mark.parametrize(
    ("method", "more"),
    [
        ("pilot_lmmse", {}),
        ("genie", {"system.power_dbm": 20}),
        pytest.param("genie", AT_THE_LIMIT, marks=pytest.mark.slow),
        pytest.param("pilot_lmmse", AT_THE_LIMIT, marks=pytest.mark.slow),
        pytest.param("genie", {"fading.correlation": "local_scattering"}, marks=pytest.mark.slow),
        exhaustive("pilot_lmmse", {"fading.correlation": "local_scattering"}),
    ],
)
def test_tracking_is_the_wiener_filter(method, more):
    settings = SMALL | TRACKED | more
    sampler = pcmc.sampler(settings)
    estimate_of, in_slots = sampler.method(method, views=[]), slot_correlation(settings)
    for index in range(6):
        sample = sampler.realization(index)
        known = np.asarray(sample.observation.pilots, complex)
        if method == "genie":
            known = np.hstack([known, sample.symbols])
        mean, error = wiener(sample.observation, known, in_slots)
        estimate = np.asarray(estimate_of(KEY, sample)[0].channel)
        # What the estimate is off the mean adds to the Wiener filter's error, at every AP.
        excess = np.sum(abs(estimate - mean) ** 2, axis=(1, 2, 3)) / error.sum((1, 2, 3))
        assert excess.max() < 0.03


def test_any_estimate_by_slot_is_given_its_true_error():
    sample = pcmc.sampler(SMALL | MOVING | {"system.power_dbm": 10}).realization(0)
    seen = sample.observation
    mean, error = wiener(seen, np.asarray(seen.pilots, complex), slot_correlation(MOVING))
    outcome = Outcome(pcmc.Estimate(jnp.asarray(mean / 2)))
    assert distance(jax.jit(error_variances)(seen, outcome), error + abs(mean / 2) ** 2) < 1e-3


@pytest.mark.slow
def test_detectors_and_scores_take_each_slots_own_channel(double):
    rng = np.random.default_rng(0)
    channel, y = complex_normal(rng, 3, 4, 2, 5), complex_normal(rng, 3, 4, 5)
    mask, error = rng.random(y.shape).argsort(1) < 2, rng.random(channel.shape)
    local = pcmc.detect_lmmse(y * mask, mask, channel, noise_variance=0.3, rf_chains=2)
    central = jax.jit(centralized_terms)(y * mask, mask, channel, error, 0.3).sum(0)
    for slot in range(5):
        for ap in range(3):
            rows, samples = channel[ap, mask[ap, :, slot], :, slot], y[ap, mask[ap, :, slot], slot]
            gram = rows.conj().T @ rows + 0.3 * np.eye(2)
            assert np.allclose(local[ap, :, slot], np.linalg.solve(gram, rows.conj().T @ samples))
        rows, samples = (x[..., slot][mask[..., slot]] for x in (channel, y))
        matched = rows.conj().T / (0.3 + error[..., slot][mask[..., slot]].sum(1))
        weights = np.linalg.solve(matched @ rows + np.eye(2), matched)
        assert np.allclose(central[:, slot], weights @ samples / np.diag(weights @ rows))

    first, held = channel[..., 0], np.repeat(channel[..., :1], 5, axis=3)
    assert pcmc.nmse(channel, first) == pytest.approx(distance(channel, held) ** 2)
    rate = {"mask": mask, "noise_variance": 0.3, "pilot_slots": 2}
    by_slot = pcmc.spectral_efficiency(held, held, **rate)
    assert np.allclose(by_slot, pcmc.spectral_efficiency(first, first, **rate))


@pytest.mark.slow
def test_right_decisions_track_as_well_as_the_genie_under_the_same_guarantee():
    methods = ["pilot_lmmse", "decision_feedback", "genie", "perfect"]
    settings = MOVING | {"methods": methods, "detection.fusion": "likelihood"}
    rows = by_method(sweep(settings | {"estimation.tracking": True}))
    pilots, feedback, genie, perfect = rows.values()
    assert feedback["ser_private"] < 1e-3
    for score in ("nmse", "nmse_per_ap"):
        assert feedback[score] < 1.1 * genie[score] < 0.5 * pilots[score]
    assert perfect["nmse"] == 0
    assert perfect["ser"] <= genie["ser"] <= pilots["ser"] < 0.02
    (static,) = sweep(settings | {"methods": ["decision_feedback"]})
    assert static["nmse"] > 10 * feedback["nmse"]
    for column in ("guarantee", "guarantee_kind", "fronthaul_bytes"):
        assert static[column] == feedback[column]


@pytest.mark.slow
def test_tracking_a_static_channel_changes_only_the_shape():
    sampler = pcmc.sampler(SMALL | {"estimation.tracking": True})
    sample = sampler.realization(0)
    for method in ("pilot_lmmse", "perfect"):
        tracked = sampler.method(method, views=[])(KEY, sample)[0]
        static = pcmc.sampler(SMALL).method(method, views=[])(KEY, sample)[0]
        assert distance(tracked.channel, np.repeat(static.channel[..., None], 16, 3)) < 1e-5
        assert distance(tracked.local_symbols, static.local_symbols) < 1e-3


def interpolated(key, observation):
    """Least squares on each group of pilots, held in the slots that correlate with it most."""
    users, length = observation.pilots.shape
    y = observation.y[..., :length].reshape(*observation.y.shape[:2], -1, users)
    each = jnp.einsum("mngt,kt->mnkg", y, observation.pilots[:, :users].conj()) / users
    nearest = abs(observation.slot_correlation[:, :length:users]).argmax(1)
    return pcmc.Estimate(each[..., nearest])


def last_slot_error(sample, estimate):
    return pcmc.nmse(estimate.channel[..., -1], sample.channel[..., -1])


@pytest.mark.slow
@pytest.mark.parametrize("fusion", ["average", "centralized", exhaustive("likelihood")])
def test_an_estimator_and_a_score_of_ones_own_work_by_slot(fusion, tmp_path):
    settings = TRACKED | {"methods": ["own", "pilot_lmmse"], "detection.fusion": fusion}
    settings |= {"system.num_rf_chains": 4, "scores.own": ["last"], "output_dir": tmp_path}
    plugins = {"own": interpolated, "last": last_slot_error}
    sweep(settings | {"realizations": 8}, plugins=plugins)
    own, best = sweep(settings, plugins=plugins)
    assert best["nmse"] < own["nmse"] < 0.2
    assert best["last"] < own["last"] < 0.5
    assert best["ser"] <= own["ser"] < 0.05
    assert sweep(settings | {"output_dir": None}, plugins=plugins)[0]["nmse"] == own["nmse"]


@pytest.mark.slow
def test_a_private_protocol_may_track_and_is_told_the_modes():
    protocol = pcmc.PrivateProtocol(
        start=lambda observation: interpolated(None, observation).channel,
        send=lambda channel: channel[0, 0, :, 0],
        receive=lambda channel, total: channel,
        finish=pcmc.Estimate,
    )
    settings = TRACKED | {"methods": ["alone", "together"]}
    alone, together = sweep(settings, plugins={"alone": interpolated, "together": protocol})
    assert together["nmse"] == pytest.approx(alone["nmse"], rel=1e-5)


@pytest.mark.parametrize("method", ["fw", "pilot_only", "soft_feedback", "own"])
def test_a_method_with_one_estimate_refuses_tracking(method):
    with pytest.raises(pcmc.InputError, match=f"^{method} cannot honour estimation.tracking"):
        planned(TRACKED | {"methods": ["genie", method]}, plugins={"own": Scaled(1)})


def test_tracking_must_know_the_correlation():
    def flickering(key, network, *, antennas, slots):
        return jnp.sqrt(network.gains)[:, None, :, None] * jnp.ones((antennas, 1, slots))

    settings = {"fading.model": "own", "estimation.tracking": True}
    planned(settings | {"methods": ["perfect"]}, plugins={"own": flickering})
    with pytest.raises(pcmc.InputError, match="genie must know how the slots correlate"):
        planned(settings | {"methods": ["genie"]}, plugins={"own": flickering})


def test_tracking_a_very_strong_link_asks_for_double_precision():
    def texts(settings):
        notices = opening_notices(planned(TRACKED | {"methods": ["genie"]} | settings))
        return " ".join(each.text for each in notices)

    stronger = AT_THE_LIMIT | {"system.power_dbm": AT_THE_LIMIT["system.power_dbm"] + 1}
    assert "accurate to" not in texts(AT_THE_LIMIT)
    assert "tracked channels are accurate to 55 dB" in texts(stronger)


def test_too_many_modes_are_refused_only_where_their_equations_are_formed():
    settings = TRACKED | {"system.num_aps": 1000, "system.num_users": 8, "fading.doppler": 0.2}
    planned(settings | {"methods": ["pilot_lmmse"]})
    with pytest.raises(pcmc.InputError, match=r"\(users × modes\)²"):
        planned(settings | {"methods": ["pilot_lmmse"], "detection.fusion": "likelihood"})
