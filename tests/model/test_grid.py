"""The OFDM grid and its delay profiles, against closed forms and the draws' own statistics."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import INPUTS, KEY, SMALL, distance, planned, sweep
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import pcmc
from pcmc.core.model.delay_profiles import TAPS, frequency_correlation
from pcmc.core.model.grid import Grid
from pcmc.core.model.variation import Variation
from pcmc.plan.notices import opening_notices

# Two users, with three repeats of their pilots, on 6 subcarriers and 5 symbols.
OFDM = {"system.subcarriers": 6, "system.tau_p": 6, "system.tau_d": 24}
SPREAD = OFDM | {"system.pilot_placement": "spread"}
CHANGING = {"fading.delay_profile": "exponential", "fading.delay_spread_ns": 900}
CHANGING |= {"fading.doppler": 0.05}


def exponential_and_jakes(positions, subcarriers, doppler, spread):
    times, tones = (np.subtract.outer(x, x) for x in np.divmod(positions, subcarriers))
    return special.j0(2 * np.pi * doppler * times) / (1 + 2j * np.pi * spread * tones)


@given(
    subcarriers=st.integers(1, 24),
    symbols=st.integers(2, 20),
    groups=st.integers(1, 12),
    length=st.integers(1, 8),
)
def test_spread_pilots_lie_in_groups_all_over_the_grid(subcarriers, symbols, groups, length):
    symbols += groups * length // subcarriers
    slots, pilots = subcarriers * symbols, groups * length
    grid = Grid(subcarriers, pilots, slots - pilots, groups)
    assert sorted(grid.positions) == list(range(slots))
    assert (grid.by_position(grid.positions) == np.arange(slots)).all()
    each = grid.positions[:pilots].reshape(groups, length)
    assert (np.diff(each) == 1).all()
    assert (abs(each.mean(1) / slots - (np.arange(groups) + 0.5) / groups) <= 1 / groups).all()


@pytest.mark.parametrize("profile", TAPS)
def test_a_tdl_profile_has_the_delay_spread_that_is_asked_for(profile):
    """For small x, |R(x)|² is 1 − (2πx)² if the RMS spread is 1, as the standard's tables say."""
    lost = 1 - abs(frequency_correlation(profile, np.array(1e-4))) ** 2
    assert lost**0.5 / (2 * np.pi * 1e-4) == pytest.approx(1, abs=1e-3)


@given(
    doppler=st.floats(0, 0.5),
    spread=st.floats(1e-5, 1),
    subcarriers=st.integers(1, 16),
    symbols=st.integers(1, 16),
)
def test_the_modes_are_the_eigenvectors_of_the_closed_form(doppler, spread, subcarriers, symbols):
    modes = Variation(doppler, symbols, subcarriers, "exponential", spread).modes
    expected = exponential_and_jakes(np.arange(subcarriers * symbols), subcarriers, doppler, spread)
    assert abs(modes.T @ modes.conj() - expected).max() < 2e-6
    gram = modes @ modes.conj().T
    assert np.allclose(gram, np.diag(np.sort(np.diag(gram).real)[::-1]), atol=1e-9)


@pytest.mark.slow
def test_draws_correlate_in_time_frequency_and_space_as_the_observation_says():
    settings = SPREAD | CHANGING | {"fading.correlation": "local_scattering"}
    sampler = pcmc.sampler(SMALL | settings | {"system.power_dbm": 60})
    sample = jax.jit(jax.vmap(sampler.draw))(jax.random.split(KEY, 600))
    seen = jax.tree.map(lambda x: x[0], sample.observation)
    grid = planned(settings).scenes[0].grid
    expected = exponential_and_jakes(grid.positions, 6, 0.05, 30e3 * 900e-9)
    assert abs(seen.slot_correlation - expected).max() < 1e-5
    h = np.asarray(sample.channel / jnp.sqrt(sample.gains)[:, :, None, :, None])
    rows = h.reshape(-1, 30)
    assert abs(rows.T @ rows.conj() / len(rows) - expected).max() < 0.03
    in_space = np.einsum("imak,imbk->mkab", h[..., 9], h[..., 9].conj()) / len(h)
    assert distance(in_space, seen.correlation) < 0.08

    sent = np.hstack([seen.pilots, sample.symbols[0]])
    noise = (seen.y - np.einsum("mnkt,kt->mnt", sample.channel[0], sent))[seen.mask]
    assert np.mean(abs(noise) ** 2) == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("front_end", ["switches", "beams"])
def test_all_subcarriers_of_a_symbol_share_one_mask(front_end):
    settings = SPREAD | {"system.front_end": front_end}
    mask = pcmc.sampler(SMALL | settings).realization(0).observation.mask
    by_symbol = planned(settings).scenes[0].grid.by_position(np.asarray(mask)).reshape(-1, 5, 6)
    assert (by_symbol == by_symbol[..., :1]).all()
    assert (mask.sum(1) == 2).all()
    assert np.mean(by_symbol[:, 1:] != by_symbol[:, :-1]) == pytest.approx(0.5, abs=0.15)


@pytest.mark.parametrize(("pilots", "energy"), [("orthonormal", 1), ("unit_power", 6)])
def test_spread_pilots_are_repeated_and_orthogonal_in_each_group(pilots, energy):
    (scene,) = planned(SPREAD | {"system.pilots": pilots}).scenes
    for group in np.split(scene.sequences, 3, axis=1):
        assert np.allclose(group @ group.conj().T, energy / 3 * np.eye(2))
    (shared,) = planned({"system.pilot_repeats": 3, "methods": ["pilot_lmmse"]}).scenes
    assert shared.sequences.shape == (2, 6)


def every_slot_anew(key, received, network, *, rf_chains):
    mask = jax.random.uniform(key, received.shape).argsort(1) < rf_chains
    return pcmc.Samples(received, mask)


def test_a_front_end_of_ones_own_must_hold_for_a_symbol():
    settings = OFDM | {"methods": ["pilot_only"], "system.front_end": "own"}
    with pytest.raises(pcmc.InputError, match="changes within an OFDM symbol"):
        sweep(settings, plugins={"own": every_slot_anew})


def test_fading_of_ones_own_is_drawn_by_position():
    def counting(key, network, *, antennas, slots):
        symbols = jnp.arange(slots) // network.subcarriers
        return jnp.sqrt(network.gains)[:, None, :, None] * jnp.ones((antennas, 1, 1)) * symbols

    settings = SPREAD | {"fading.model": "own"}
    sample = pcmc.sampler(SMALL | settings, plugins={"own": counting}).realization(0)
    times = sample.channel[0, 0, 0].real / jnp.sqrt(sample.gains[0, 0])
    assert np.allclose(times, planned(SPREAD).scenes[0].grid.times)
    assert len(set(np.round(times[:6]).tolist())) == 3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"system.subcarriers": 12}, r"2 pilot and 14 data slots.*tau_d to 10 or 22$"),
        ({"system.subcarriers": 20}, r"tau_d to 18$"),
        (OFDM | {"adc.bits": 4}, "adc.bits cannot apply"),
        (OFDM | {"scores.rare_errors": True}, "excludes system.subcarriers"),
        (OFDM | {"system.pilot_repeats": 4}, "multiple of 4"),
        (OFDM | CHANGING | {"fading.rician_k": 1}, "line of sight"),
        ({"fading": {"delay_profile": "tdl_a", "model": "own"}}, "delay_profile applies only"),
        ({"fading.delay_profile": "tdl_a", "channels.file": INPUTS / "H_ok.npy"}, "same thing"),
    ],
)
def test_what_a_grid_cannot_hold_is_refused(settings, message):
    with pytest.raises(pcmc.InputError, match=message):
        planned(settings)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (OFDM, "1 OFDM symbol, so 50% of the antennas get none"),
        (SPREAD | CHANGING | {"system.tau_p": 7, "system.tau_d": 23}, "spread one by one"),
        (SPREAD | CHANGING, None),
        (OFDM | {"system.front_end": "fixed"}, None),
    ],
)
def test_pilots_that_cannot_do_their_job_get_a_warning(settings, message):
    notices = opening_notices(planned(settings | {"methods": ["pilot_lmmse"]}))
    about_pilots = [each.text for each in notices if "pilot" in each.text]
    assert [message in text for text in about_pilots] == ([True] if message else [])
