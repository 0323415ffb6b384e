"""Front ends, ADCs, aging and power control, against closed forms and plain NumPy."""

from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import plugins
import pytest
from helpers import KEY, SMALL, complex_normal, distance, half_width, planned, sweep
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import pcmc
from pcmc.core.model import front_ends
from pcmc.core.model.adc import WithAdcs, best_step
from pcmc.core.model.stages import Stage
from pcmc.core.model.switches import switches
from pcmc.core.model.variation import waves
from pcmc.formats import read_results
from pcmc.measurements.energy import EnergySettings
from pcmc.methods.registry import METHODS
from pcmc.plan.notices import opening_notices

CORRELATED = {"fading.correlation": "local_scattering"}
STRONGEST = CORRELATED | {"system.front_end": "strongest_beams"}
EVERYTHING = STRONGEST | {"adc.bits": 5}
EVERYTHING |= {"fading.doppler": 1e-4, "system.power_control": "random"}
# All that switches read of a network.
NARROWBAND = SimpleNamespace(subcarriers=1)


def draws(settings, count):
    sampler = pcmc.sampler(SMALL | settings)
    return jax.jit(jax.vmap(sampler.draw))(jax.random.split(KEY, count))


def test_the_steps_are_the_published_ones():
    """Max (1960), for the best uniform quantiser of a unit Gaussian."""
    steps, distortions = zip(*map(best_step, range(1, 13)), strict=True)
    assert np.allclose(steps[:5], [1.596, 0.996, 0.586, 0.335, 0.188], atol=1e-3)
    assert np.allclose(distortions[:5], [0.3634, 0.1188, 0.0374, 0.0115, 0.0035], atol=1e-4)
    assert (np.diff(np.log(distortions)) < -1).all()


@pytest.mark.parametrize("bits", [1, 4])
def test_an_adc_has_unit_gain_and_adds_the_noise_that_it_states(bits, double):
    received = complex_normal(np.random.default_rng(0), 2, 4, 20_000) * [[[3]], [[500]]]
    converters = Stage(WithAdcs(Stage(switches), bits))
    y, mask, _, variance = jax.jit(lambda x: converters.samples(KEY, x, NARROWBAND, 2))(received)
    step, distortion = best_step(bits)
    for ap in range(2):
        before, after = received[ap][mask[ap]], np.asarray(y[ap][mask[ap]])
        levels = (
            (np.arange(2**bits) - (2**bits - 1) / 2) * step * np.mean(abs(before) ** 2 / 2) ** 0.5
        )
        nearest = levels[abs(before.real[:, None] - levels).argmin(1)]
        assert np.allclose(after.real, nearest / (1 - distortion))
        assert np.vdot(before, after) / np.vdot(before, before) == pytest.approx(1, abs=0.01)
        assert np.mean(abs(after - before) ** 2) == pytest.approx(float(variance[ap] - 1), rel=0.03)


@pytest.mark.parametrize(("bits", "amplitude"), [(1, 0.4), (3, 0.1), (3, 5)])
def test_an_adc_has_unit_gain_in_pilots_and_payload_of_unequal_power(bits, amplitude):
    received = 30 * complex_normal(np.random.default_rng(0), 1, 4, 50_000)
    received[..., :25_000] *= amplitude
    converters = Stage(WithAdcs(Stage(switches), bits, tuple(range(25_000))))
    y, _, _, variance = jax.jit(lambda x: converters.samples(KEY, x, NARROWBAND, 4))(received)
    errors = []
    for before, after in zip(np.split(received, 2, 2), np.split(np.asarray(y), 2, 2), strict=True):
        assert np.vdot(before, after) / np.vdot(before, before) == pytest.approx(1, abs=0.01)
        errors.append(np.mean(abs(after - before) ** 2))
    assert max(errors) == pytest.approx(float(variance[0] - 1), rel=0.03)


@pytest.mark.slow
def test_least_squares_from_weak_pilots_at_one_bit_meets_the_closed_form(tmp_path):
    np.save(tmp_path / "gains.npy", np.full((16, 16), 1e-10))
    settings = {"layout.file": tmp_path / "gains.npy", "adc.bits": 1, "scores.symbols": False}
    settings |= {"methods": ["pilot_only"], "system": {"num_rf_chains": 4, "tau_d": 10}}
    (row,) = pcmc.run_sweep(settings | {"realizations": 40}, quiet=True)
    assert row["nmse"] == pytest.approx(np.pi / 2 - 1, rel=0.04)


@pytest.mark.parametrize(
    ("bits", "pilots", "revisions", "warns"),
    [
        (1, "orthonormal", {"adc": 2}, True),
        (4, "orthonormal", {"adc": 2}, False),
        (1, "unit_power", {}, False),
    ],
)
def test_weak_pilots_revise_an_adcs_scores_and_warn_if_it_is_coarse(bits, pilots, revisions, warns):
    plan = planned({"adc.bits": bits, "system.pilots": pilots, "methods": ["pilot_only"]})
    assert plan.simulations[0].identity.revisions == revisions
    assert any("too much noise" in x.text for x in opening_notices(plan)) == warns


def test_the_gradient_passes_straight_through_an_adc():
    received = jnp.asarray(complex_normal(np.random.default_rng(0), 2, 2, 5))
    converters = Stage(WithAdcs(Stage(switches), 2))
    slope = jax.grad(lambda x: converters.samples(KEY, x, NARROWBAND, 2).y.real.sum())(received)
    assert np.allclose(slope, 1)


def test_fixed_antennas_stay_for_a_block():
    mask = np.asarray(front_ends.fixed(KEY, jnp.ones((400, 4, 3), complex), None, rf_chains=2).mask)
    assert (mask == mask[..., :1]).all() and (mask.sum(1) == 2).all()
    assert np.allclose(mask.mean((0, 2)), 0.5, atol=0.1)


@pytest.mark.parametrize("spread_db", [0, 20])
def test_the_strongest_beams_are_those_believed_to_have_the_most_power(spread_db):
    sample = draws(STRONGEST | {"knowledge.spread_db": spread_db}, 1)
    seen = jax.tree.map(lambda x: np.asarray(x[0]), sample.observation)
    assert np.allclose(abs(seen.basis), 0.5)
    power = np.einsum("mk,mkbb->mb", seen.gains, seen.correlation).real
    assert (np.where(seen.mask[..., 0], power, np.inf).min(1) >= np.sort(power)[:, 2]).all()
    sent = np.hstack([seen.pilots, sample.symbols[0]])
    noise = (seen.y - seen.basis @ np.asarray(sample.channel[0]) @ sent)[seen.mask]
    assert np.mean(abs(noise) ** 2) == pytest.approx(1, abs=0.2)


def test_misjudged_beams_keep_scores_apart_even_for_a_method_that_reads_no_gains():
    along = {"sweep": {"axis": "knowledge.spread_db", "values": [0, 3, 6]}}
    simulations = planned(STRONGEST | along | {"methods": ["pilot_only"]}).simulations
    assert len({each.identity.key for each in simulations}) == 3
    assert [each.identity.revisions for each in simulations] == [{}, {"beams": 2}, {"beams": 2}]


@given(doppler=st.floats(1e-6, 0.5), slots=st.sampled_from([2, 30, 400]))
def test_the_waves_have_jakes_correlation(doppler, slots):
    basis = waves(doppler, slots)
    lags = np.subtract.outer(np.arange(slots), np.arange(slots))
    assert abs(basis.T @ basis - special.j0(2 * np.pi * doppler * lags)).max() < 1e-6


@pytest.mark.slow
def test_rician_correlated_fading_ages_as_jakes_says():
    sample = draws(CORRELATED | {"fading.doppler": 0.04, "fading.rician_k": 2}, 1000)
    h = np.asarray(sample.channel / jnp.sqrt(sample.gains)[:, :, None, :, None])
    in_time = np.mean(h * h[..., :1].conj(), axis=(0, 1, 2, 3))
    assert abs(in_time - special.j0(2 * np.pi * 0.04 * np.arange(16))).max() < 0.02
    in_space = np.einsum("imak,imbk->mkab", h[..., 9], h[..., 9].conj()) / len(h)
    assert distance(in_space, sample.observation.correlation[0]) < 0.06


@pytest.mark.slow
def test_least_squares_under_doppler_meets_the_closed_form(tmp_path):
    np.save(tmp_path / "gains.npy", np.full((8, 1), 20e-13))
    settings = {"layout.file": tmp_path / "gains.npy", "fading.doppler": 0.01, "realizations": 500}
    settings |= {"methods": ["pilot_only"], "system": {"num_rf_chains": 4, "tau_d": 29}}
    (row,) = pcmc.run_sweep(settings, quiet=True)
    expected = 1 / 20 + 2 - 2 * special.j0(2 * np.pi * 0.01 * np.arange(30)).mean()
    assert row["nmse_ratio_of_means"] == pytest.approx(expected, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("alike", [{"system.front_end": "beams"}, {"adc.bits": 12}], ids=str)
def test_random_beams_and_fine_adcs_equal_plain_switches(alike):
    settings = {"methods": ["pilot_lmmse"], "realizations": 1500, "system.power_dbm": 10}
    (plain,), (row,) = sweep(settings), sweep(settings | alike)
    for score in ("nmse_per_ap", "ser"):
        assert abs(row[score] - plain[score]) < 2 * half_width(plain, score)


@pytest.mark.slow
def test_power_control_scales_the_gains():
    full = pcmc.sampler(SMALL).network(KEY).gains
    fractional = draws({"system.power_control": "fractional"}, 1).gains[0] / full
    assert np.allclose(fractional, (full.sum(0).min() / full.sum(0)) ** 0.5, rtol=1e-4)
    random = draws({"system": {"power_control": "random", "power_spread_db": 20}}, 500).gains
    decibels = np.sort(10 * np.log10(random / full)[:, 0].ravel())
    assert abs(decibels - np.linspace(-20, 0, 1000)).max() < 1.2


@pytest.mark.slow
def test_every_method_runs_on_all_of_it_and_keeps_its_epsilon():
    settings = {
        "methods": list(METHODS),
        "fw": {"iterations": 2, "radius": 1e-4, "tight_radius": 1},
    }
    rows = sweep(settings | EVERYTHING | {"realizations": 4})
    for row, plain in zip(rows, planned(settings).simulations, strict=True):
        guarantee = plain.method.guarantee(plain.method.parameters())
        assert np.isfinite(row["nmse"]) and row["true_epsilon_sum"] == guarantee.epsilon_sum


@pytest.mark.parametrize("name", ["fixed", "beams", "strongest_beams"])
def test_no_front_end_lets_one_ap_move_anothers_samples(name):
    """The audits hold for any samples of one AP, so this carries each ε over to the hardware."""
    network = planned(CORRELATED).simulations[0].scene
    network = network.network(network.layouts(np.arange(1), with_fading=True).of_realization(0))
    converters = Stage(WithAdcs(Stage(getattr(front_ends, name)), 3))
    sample = jax.jit(lambda received, network: converters.samples(KEY, received, network, 2))
    received, other = (
        complex_normal(np.random.default_rng(0), 12, 4, 16),
        jax.tree.map(np.copy, network),
    )
    before = sample(received, network)
    received[0] *= 1e4
    other.gains[0] *= [1e6, 0]
    after = sample(received, other)
    assert not np.array_equal(before.y[0], after.y[0])
    assert jax.tree.all(jax.tree.map(lambda x, y: np.array_equal(x[1:], y[1:]), before, after))


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"adc.bits": 13}, "adc.bits"),
        ({"fading.doppler": -0.1}, "fading.doppler"),
        ({"system.front_end": "beam"}, "beams"),
        ({"fading": {"doppler": 0.01, "model": "own"}}, "only to fading.model=gaussian"),
        ({"adc.bits": 4, "scores.rare_errors": True}, "excludes adc.bits"),
        ({"energy.lna_mw": 1}, "need scores.energy"),
        ({"scores.energy": True, "system.front_end": "own"}, "cannot count the hardware"),
    ],
)
def test_what_cannot_be_honoured_is_refused(settings, reason):
    with pytest.raises(pcmc.InputError, match=reason):
        planned(settings, plugins={"own": plugins.switched})


@pytest.mark.slow
def test_the_energy_is_the_sum_of_its_parts(tmp_path):
    settings = {"methods": ["decision_feedback"], "fronthaul.bits": 4, "output_dir": tmp_path}
    settings |= {"system": {"front_end": "beams", "power_control": "fractional"}, "adc.bits": 6}
    schemes = ["centralized_mmse", "l_mmse_no_lsfd"]
    (row,) = sweep(settings | {"scores.energy": True, "rate.schemes": schemes})
    share = pcmc.fractional_powers(pcmc.sampler(SMALL).network(KEY).gains).mean()
    aps = 12 * (4 * 0.02 + 8 * 0.03 + 2 * (0.04 + 0.2 / 16 / 5) + 0.825)
    per_bit = 12 * 20e6 / 16 * 0.25e-9
    watts = 2 * (0.1 + float(share) / 0.4) + aps + 8 * row["fronthaul_bytes"] * per_bit
    assert row["power_w"] == pytest.approx(watts, rel=1e-5)
    for scheme, bits in zip(schemes, (2 * 6 * 2 * 16, 2 * 32 * 2 * 14), strict=True):
        expected = 20e6 * 2 * row[f"se_mean_{scheme}"] / (watts + bits * per_bit)
        assert row[f"energy_efficiency_{scheme}"] == pytest.approx(expected, rel=1e-5)
    assert all("a model" in each["bound"] for each in pcmc.load(tmp_path).rates)
    assert read_results(tmp_path).record["revisions"][0]["parts"]["energy"] == 2
    assert (tmp_path / "energy_efficiency_centralized_mmse.png").exists()


@pytest.mark.parametrize(("bandwidth_mhz", "adc_w"), [(100, 0.2), (20, 0.04)])
def test_an_ap_has_a_switch_for_each_antenna_and_adcs_for_its_bandwidth(bandwidth_mhz, adc_w):
    """At 100 MHz this is the source's antenna selection, without its mixers and its traffic."""
    system = planned({"system.num_antennas": 16}).scenes[0].system
    expected = 12 * (0.825 + 16 * 0.005 + 2 * (0.04 + adc_w + 0.02))
    watts = EnergySettings(bandwidth_mhz=bandwidth_mhz).aps_w(system, None)
    assert watts == pytest.approx(expected)


@pytest.mark.parametrize(
    ("key", "value"),
    [(key, 1e308) for key in EnergySettings.model_fields]
    + [(key, 1e-320) for key in ("amplifier_efficiency", "bandwidth_mhz", "adc_reference_mhz")],
)
def test_an_energy_constant_that_could_overflow_is_refused(key, value):
    with pytest.raises(pcmc.InputError, match=f"energy.{key}"):
        planned({"scores.energy": True, f"energy.{key}": value})


def unit_fading(key, network, *, antennas, slots):
    return pcmc.draw_channel(key, jnp.ones_like(network.gains), antennas=antennas)


def jitted_unit_fading(key, network, *, antennas, slots):
    return jax.jit(lambda given: unit_fading(key, given, antennas=antennas, slots=slots))(network)


@pytest.mark.parametrize(
    ("fading", "warns"),
    [(unit_fading, True), (jitted_unit_fading, True), (plugins.gaussian, False)],
)
def test_a_fading_that_forgets_the_gains_is_warned_of(fading, warns):
    plan = planned({"fading.model": "own", "methods": ["pilot_only"]}, plugins={"own": fading})
    assert any("does not use network.gains" in x.text for x in opening_notices(plan)) == warns
