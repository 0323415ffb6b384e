"""Rates on the attack's own drawings, noise on the statistics, and shadowing that stays."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, SMALL, planned, sweep

import pcmc
from pcmc.core.model.path_loss import shadowing_field

RATES = {"methods": ["pilot_lmmse"], "layout.redraw_users": True, "realizations": 4}


@pytest.mark.parametrize("wrap", [None, 1000.0])
def test_the_shadowing_field_has_the_stated_correlation(wrap):
    distances = np.array([0, 10, 25, 50, 100, 200])
    positions = jnp.asarray([30, 70] + distances[:, None] * np.array([0.6, 0.8]), jnp.float32)
    field = np.asarray(shadowing_field(KEY, 8000, positions, 50.0, wrap), float)
    assert field[:, 0] @ field / len(field) == pytest.approx(2 ** (-distances / 50), abs=0.04)
    assert np.mean(field**4) == pytest.approx(3, abs=0.2)
    assert np.allclose(
        shadowing_field(KEY, 8000, positions[2:3], 50.0, wrap), field[:, 2:3], atol=1e-2
    )


def test_a_shadowing_map_is_the_same_in_every_drawing_and_needs_a_distance():
    shadowing = {"decorrelation_m": 1e9, "map": True}
    layout = {"redraw_users": True, "shadowing": shadowing, "path_loss.exponents": [0]}
    gains = planned({"layout": layout}).scenes[0].layouts(np.arange(3)).gains
    assert np.allclose(gains, gains[0, :, :1], rtol=0.05) and np.log10(gains[0]).std() > 0.3
    with pytest.raises(pcmc.InputError, match="decorrelation_m"):
        planned({"layout.shadowing.map": True})


@pytest.mark.slow
@pytest.mark.heavy
def test_redrawn_users_get_the_rates_of_their_own_drawings(tmp_path):
    settings = RATES | {
        "system.num_rf_chains": 4,
        "rate.schemes": ["mr_opt_lsfd"],
        "rate.blocks": 2,
    }
    (row,) = sweep(settings | {"output_dir": tmp_path})
    rates = np.reshape([x["se"] for x in pcmc.load(tmp_path).rates], (4, 2))
    for number, gains in enumerate(planned(settings).scenes[0].layouts(np.arange(4)).gains):
        np.save(tmp_path / f"{number}.npy", gains * 1e-13)
        alone = {
            "methods": ["pilot_lmmse"],
            "system.num_rf_chains": 4,
            "rate.schemes": ["mr_opt_lsfd"],
        }
        (fixed,) = sweep(alone | {"layout.file": tmp_path / f"{number}.npy"})
        assert rates[number].mean() == pytest.approx(fixed["se_mean_mr_opt_lsfd"], rel=1e-4)
    assert row["se_mean_mr_opt_lsfd"] == pytest.approx(rates.mean())


@pytest.mark.slow
@pytest.mark.heavy
def test_more_drawings_continue_the_rates_in_both_directions(tmp_path):
    settings = RATES | {"rate": {"schemes": ["l_mmse_opt_lsfd"], "clusters": "dcc", "blocks": 10}}
    settings |= {"downlink.schemes": ["lp_mmse"]}
    sweep(settings | {"realizations": 2, "output_dir": tmp_path})
    (continued,), (fresh,) = sweep(settings | {"output_dir": tmp_path}), sweep(settings)
    for column in ("se_mean_l_mmse_opt_lsfd", "downlink_se_mean_lp_mmse_hi"):
        assert continued[column] == pytest.approx(fresh[column], rel=1e-4)


@pytest.mark.slow
@pytest.mark.heavy
def test_a_rate_counts_the_noise_that_the_statistics_carry():
    # With the channel known, the book's combiner is the one behind the statistics.
    settings = {"methods": ["perfect"], "detection.noise_std": 3, "system.num_rf_chains": 4}
    sampler = pcmc.sampler(SMALL | settings)
    samples = jax.vmap(sampler.draw)(jax.random.split(KEY, 3000))
    keys = jax.random.split(jax.random.key(1), 3000)
    total = jax.vmap(sampler.method("perfect"))(keys, samples)[1]["detection_sum"]["detection"]
    gain = np.mean(total * samples.symbols.conj(), axis=(0, 2))
    ratio = abs(gain) ** 2 / (np.mean(abs(total) ** 2, axis=(0, 2)) - abs(gain) ** 2)
    settings |= {"rate.schemes": ["l_mmse_no_lsfd"], "realizations": 3000}
    noisy, clean = (
        sweep(settings | x)[0]["se_mean_l_mmse_no_lsfd"] for x in ({}, {"detection.noise_std": 0})
    )
    assert noisy == pytest.approx(14 / 16 * np.log2(1 + ratio).mean(), rel=0.03)
    assert noisy < clean / 2


@pytest.mark.parametrize(
    "other",
    [
        {"rate.schemes": ["centralized_mmse"]},
        {"rate": {"schemes": ["l_mmse_no_lsfd"], "power": "max_min"}},
        {"detection.fusion": "likelihood"},
        {"scores.spectral_efficiency": True},
        {"scores.rare_errors": True},
    ],
)
def test_what_cannot_count_the_noise_refuses_it(other):
    with pytest.raises(pcmc.InputError, match="noise_std"):
        planned({"methods": ["pilot_lmmse"], "detection.noise_std": 1} | other)
