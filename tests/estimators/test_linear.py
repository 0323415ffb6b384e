import jax
import numpy as np
import pytest
import reference
from helpers import KEY, block, distance, exhaustive, planned, sweep

import pcmc


def correlations(shape, azimuth):
    spread = np.radians(15)
    one = pcmc.local_scattering(
        np.radians(azimuth),
        np.full(np.shape(azimuth), -spread),
        antennas=4,
        azimuth_spread=spread,
        elevation_spread=spread,
    )
    return np.broadcast_to(one, (*shape, 4, 4))


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("genie", [False, True])
def test_lmmse(double, correlated, genie):
    b = block(users=3)
    b.gains[0, 1] = b.gains[1] = 0
    known = np.hstack([b.pilots, b.symbols]) if genie else b.pilots
    correlation = correlations((6, 3), np.arange(18.0).reshape(6, 3) * 9) if correlated else None
    ours = pcmc.lmmse_channel(
        b.y, b.mask, known, gains=b.gains, noise_variance=b.noise, correlation=correlation
    )
    theirs = reference.lmmse_channel(b.y, b.mask, known, b.gains, b.noise, correlation)
    assert distance(ours, theirs) < 1e-9


@pytest.mark.parametrize("snr_db", [10, 70])
def test_many_correlated_users_on_few_slots_in_single_precision(snr_db):
    rng, users, slots = np.random.default_rng(0), 20, 40
    correlation = correlations((2, users), rng.uniform(0, 180, (2, users)))
    gains = 10 ** (snr_db / 10 - rng.uniform(0, 3, (2, users)))
    known, y = (rng.normal(size=(*x, 2)) @ [1, 1j] for x in ((users, slots), (2, 4, slots)))
    y, mask = y + (gains**0.5 @ known)[:, None], rng.random(y.shape) < 0.7

    def estimate(y):
        return pcmc.lmmse_channel(
            y, mask, known, gains=gains, noise_variance=1, correlation=correlation
        )

    theirs = reference.lmmse_channel(y, mask, known, gains, 1, correlation)
    # The estimate is linear in y, so its derivative along y is the estimate again.
    ours, slope = jax.jvp(estimate, *[(y.astype("complex64"),)] * 2)
    assert ours.dtype == "complex64"
    assert distance(ours, theirs) < 1e-3 and distance(slope, theirs) < 1e-3


@pytest.mark.parametrize(
    ("users", "length", "correlated", "expected"),
    [
        (2, 2, False, 1 / 11),
        (2, 1, False, 0.523810),
        pytest.param(1, 1, True, 0.067022, marks=pytest.mark.slow),
    ],
)
def test_lmmse_error_matches_its_closed_form_at_s_10(double, users, length, correlated, expected):
    gains, noise = np.full((20000, users), 2e-12), 2e-13 * length
    correlation = correlations(gains.shape, 30.0) if correlated else None
    root = np.linalg.cholesky(correlation) if correlated else None
    channel = pcmc.draw_channel(KEY, gains, antennas=4, scattering=root)
    pilots = pcmc.dft_pilots(users, length, unit_power=True)
    y, mask, _ = pcmc.draw_realization(
        jax.random.key(1), channel, pilots, data_slots=1, rf_chains=4, noise_variance=noise
    )
    estimate = pcmc.lmmse_channel(
        y, mask, pilots, gains=gains, noise_variance=noise, correlation=correlation
    )
    assert pcmc.nmse(estimate, channel) == pytest.approx(expected, rel=0.015)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {},
        exhaustive({"system.num_users": 1}),
        exhaustive({"fading.correlation": "local_scattering"}),
    ],
    ids=str,
)
def test_single_precision_holds_beyond_the_warning(settings):
    settings = {"methods": ["pilot_lmmse", "genie", "pilot_only"], "system.num_users": 5} | settings
    strongest = 10 * np.log10(planned(settings).scenes[0].typical_snr.max())
    powers = [30 + level - strongest for level in (65, 80, 110)]
    settings |= {"sweep": {"axis": "system.power_dbm", "values": powers}}
    settings |= {"scores.spectral_efficiency": True}
    single, double = (sweep(settings | {"precision": name}) for name in ("complex64", "complex128"))
    for ours, exact in zip(single, double, strict=True):
        rates = ["spectral_efficiency"] if ours["sweep_value"] == powers[0] else []
        for score in ("nmse", "nmse_per_ap", "ser", *rates):
            assert ours[score] == pytest.approx(exact[score], rel=0.01), (ours["method"], score)
