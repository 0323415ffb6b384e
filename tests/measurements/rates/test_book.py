"""Against the book's own code, on its stored draws and on fresh ones."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from book import CASES, SETUPS, load
from helpers import BOOK, block, book_settings, distance, exhaustive

import pcmc
from pcmc.core.model.network import masters
from pcmc.core.rates.clusters import Clusters
from pcmc.core.rates.moments import exact_mr_moments
from pcmc.core.rates.uplink.bounds import decode
from pcmc.core.rates.uplink.schemes import SCHEMES


@pytest.mark.parametrize("name", SETUPS)
def test_pilots_clusters_powers_and_estimates_are_the_books(double, name):
    b = load(name)
    assert np.array_equal(pcmc.assign_pilots(b.gains, int(b.length)), b.indices)
    assert np.array_equal(pcmc.dynamic_clusters(b.gains, b.indices), b.mat["D"])
    assert np.array_equal(masters(b.gains), b.mat["D_small"])
    for exponent, key in ((0.5, "fractional_plus_half"), (-0.5, "fractional_minus_half")):
        shares = pcmc.fractional_powers(b.gains, serving=b.mat["D"] == 1, exponent=exponent)
        assert np.allclose(b.power * shares, b.expected["powers_mW"][key], rtol=1e-8)
    sequences = np.asarray(pcmc.dft_pilots(int(b.length)))
    y = b.channels[0] @ b.pilots + b.draws["pilotNoise"][:, 0].swapaxes(0, 1) @ sequences
    known = {
        "gains": b.gains,
        "noise_variance": 1,
        "correlation": b.prior / b.gains[..., None, None] + 0j,
    }
    for channel, errors in (b.filters.apply(y), pcmc.pilot_mmse(y, y != 0, b.pilots, **known)):
        assert distance(channel, b.estimates[0]) < 1e-8
        shares = np.einsum("mkaa->mk", errors).real / b.gains / b.antennas
        assert np.allclose(shares, b.expected["nmse"]["per_link"], rtol=1e-6)


@pytest.mark.parametrize(("name", "clusters"), CASES)
def test_rates_on_the_books_draws(double, name, clusters):
    b = load(name)
    serving, expected = b.mat["D"] == 1 if clusters == "dcc" else None, b.expected["se_on_10_draws"]

    def rates(key):
        scheme, is_genie = key.removeprefix("genie_"), key.startswith("genie")
        if scheme.startswith("mr_"):
            # The book's moments for these are exact.
            clusters, full = Clusters(serving), jnp.ones(b.users)
            moments = exact_mr_moments(b.filters, clusters)
            return decode(moments, SCHEMES[scheme].lsfd, clusters, full)[1].rates(full)
        bound = "use_and_then_forget" if "lsfd" in scheme else "instantaneous"
        return pcmc.uplink_rates(
            scheme,
            b.estimates,
            b.channels,
            error_covariance=b.filters.errors,
            noise_variance=1,
            serving=b.mat["D_small"] == 1 if scheme == "small_cell" else serving,
            bound="genie" if is_genie else bound,
        )

    keys = [key for key in expected[clusters] if not key.startswith("genie_mr")]
    for key, ours in jax.jit(lambda: dict(zip(keys, map(rates, keys), strict=True)))().items():
        assert np.allclose(b.expected["prelog"] * ours, expected[clusters][key], 1e-6, 0), key


@pytest.mark.slow
@pytest.mark.parametrize("scheme", ["centralized_p_mmse", "lp_mmse_nopt_lsfd"])
def test_power_control_on_the_books_draws_and_its_gradient(double, scheme):
    b = load("B_uncorrelated")
    known = {"error_covariance": b.filters.errors, "noise_variance": 1, "serving": b.mat["D"] == 1}
    draws, expected = (
        (scheme, b.estimates, b.channels),
        b.expected["se_on_10_draws"][f"power_{scheme}"],
    )
    rates = jax.jit(lambda powers: pcmc.uplink_rates(*draws, powers=powers, **known))
    ours = {key: rates(np.divide(mw, b.power)) for key, mw in b.expected["powers_mW"].items()}
    ours["full"] = rates(full := np.ones(b.users))
    ours["max_min"] = jax.jit(lambda: pcmc.max_min_powers(*draws, tolerance=0.01, **known))()[1]
    for key, values in ours.items():
        assert np.allclose(b.expected["prelog"] * values, expected[key], 1e-6, 0), key
    step = 1e-6 * np.arange(b.users)
    derivative = jax.jit(jax.grad(lambda powers: rates(powers).sum()))(full) @ step
    assert (rates(full + step) - rates(full - step)).sum() / 2 == pytest.approx(
        float(derivative), rel=1e-5
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "group", "rate"),
    [
        ("A_local_scattering", "dcc", {"clusters": "dcc"}),
        exhaustive("B_uncorrelated", "all", {}),
        exhaustive("B_uncorrelated", "max_min", {"clusters": "dcc", "power": "max_min"}),
    ],
)
def test_a_sweep_on_a_workspace_matches_the_book(tmp_path, no_figures, name, group, rate):
    expected = json.loads((BOOK / f"{name}.json").read_text())
    theirs, errors = (
        table.get(group) or {key[6:]: x[group] for key, x in table.items() if "power" in key}
        for table in (expected["se"], expected["se_stderr"])
    )
    rate = rate | {"schemes": [key for key in theirs if key in SCHEMES]}
    settings = {"rate": rate, "realizations": 4000, "output_dir": tmp_path}
    (row,) = pcmc.run_sweep(book_settings(name) | settings, scenario="foundations", quiet=True)
    assert row["nmse_ratio_of_means"] == pytest.approx(expected["nmse"]["pooled"], rel=0.04)
    for each in pcmc.load(tmp_path).rates:
        value, error = (table[each["scheme"]][each["user"] - 1] for table in (theirs, errors))
        assert abs(each["se"] - value) < 4 * np.hypot(error, each["se_stderr"]) + 1e-5, each


def test_error_covariance_with_switches_is_that_of_the_errors():
    b, count = block(aps=1, users=3), 20000
    gains, mask = np.repeat(b.gains, count, 0), np.repeat(b.mask[..., :3], count, 0)
    channel = pcmc.draw_channel(jax.random.key(0), gains, antennas=4)
    y = channel @ b.pilots + pcmc.draw_channel(jax.random.key(1), 0.1 + 0 * gains, antennas=4)
    estimate, errors = pcmc.pilot_mmse(y, mask, b.pilots, gains=gains, noise_variance=0.1)
    missed = np.asarray(estimate - channel)
    assert distance(np.einsum("rak,rbk->kab", missed, missed.conj()) / count, errors[0]) < 0.03


@pytest.mark.slow
def test_a_fading_that_all_aps_share_lowers_the_rate():
    """Eight APs with one random gain are no steadier than one."""
    gain = np.random.default_rng(0).uniform(0.5, 1.5, 500)
    channels = np.broadcast_to(gain[:, None, None, None] + 0j, (500, 8, 1, 1))
    known = {"error_covariance": np.zeros((8, 1, 1, 1), complex), "noise_variance": 0.01}
    rate = pcmc.uplink_rates(
        "mr_no_lsfd", 1 + 0 * channels, channels, independent_aps=False, **known
    )
    assert rate[0] == pytest.approx(
        np.log2(1 + gain.mean() ** 2 / (gain.var() + 0.01 / 8)), rel=1e-3
    )
