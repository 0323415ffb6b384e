"""Against the book's own code, on its stored draws and on fresh ones."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from book import CASES, SETUPS, load
from helpers import book_settings, complex_normal, exhaustive, sweep

import pcmc
from pcmc.core.rates.clusters import Clusters
from pcmc.core.rates.combining import links_of
from pcmc.core.rates.downlink import bounds
from pcmc.core.rates.downlink.kernel import best_antennas
from pcmc.core.rates.downlink.power import Budget, allocate
from pcmc.core.rates.downlink.schemes import BOOK_PRECODERS
from pcmc.core.rates.moments import exact_mr_moments

# 200 mW, over the uplink's 100 mW.
AP_POWER = 2.0


def rates(b, scheme, serving, bound="hardening", independent_aps=False, **power):
    known = b.known | {"serving": serving}
    draws = (scheme, b.estimates, b.channels)
    powers = pcmc.downlink_powers(
        *draws, gains=b.gains, ap_power=AP_POWER, pilot_slots=int(b.length), **known, **power
    )
    bits = pcmc.downlink_rates(
        *draws, powers=powers, bound=bound, independent_aps=independent_aps, **known
    )
    loads = jnp.sum(abs(pcmc.precoders(scheme, b.estimates, powers=powers, **known)) ** 2, (2, 3))
    return b.expected["prelog"] * bits, loads.mean(0).max()


def exact_mr(b, serving):
    """The book normalises MR by its exact mean power."""
    precoding = bounds.Distributed.of(
        exact_mr_moments(b.filters, Clusters(serving)), Clusters(serving)
    )
    flags = np.ones(b.gains.shape, bool) if serving is None else serving
    powers = allocate("fractional", precoding, Budget(AP_POWER, b.gains, flags, b.length))
    scales = precoding.scales(powers)
    each = jax.vmap(lambda x, h: bounds.received(links_of(x).scaled(scales), links_of(h)))
    genie = each(b.estimates, b.channels)["genie"].mean(0)
    bits = {"mr": jnp.log2(1 + precoding.ratios(powers)), "genie_mr": genie}
    return {name: b.expected["prelog"] * x for name, x in bits.items()}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "clusters"), CASES)
def test_rates_on_the_books_draws(double, name, clusters):
    b = load(name)
    serving = b.known["serving"] if clusters == "dcc" else None
    expected = b.downlink["se_on_10_draws"][clusters]

    def every():
        ours = exact_mr(b, serving)
        for key in expected.keys() - ours.keys():
            bound = "genie" if key.startswith("genie_") else "hardening"
            ours[key] = rates(b, key.removeprefix("genie_"), serving, bound)[0]
        return ours

    for key, ours in jax.jit(every)().items():
        assert np.allclose(ours, expected[key], 1e-6, 0), key
    assert len(expected) == 10


@pytest.mark.slow
@pytest.mark.parametrize("name", [SETUPS[2], *map(exhaustive, SETUPS[:2])])
@pytest.mark.parametrize("scheme", [exhaustive("centralized_p_mmse"), "lp_mmse"])
def test_power_control_on_the_books_draws(double, name, scheme):
    b = load(name)
    exponents = {"plus_half": 0.5, "minus_half": -0.5}
    kappas = {"": 0.5, "_kappa_0": 0.0, "_kappa_half": 0.5, "_kappa_1": 1.0}
    rules = {
        f"fractional_{first}{second}": {"exponent": exponent, "kappa": kappa}
        for first, exponent in exponents.items()
        for second, kappa in kappas.items()
    }
    expected = b.downlink["se_on_10_draws"][f"power_{scheme}"]
    rules = {key: rules[key] for key in rules.keys() & expected.keys()}
    rules |= {key: {"rule": key} for key in ("equal", "max_min", "sum_se")}
    found = jax.jit(
        lambda: {
            key: rates(b, scheme, b.known["serving"], independent_aps=True, **x)
            for key, x in rules.items()
        }
    )()
    assert max(load for _, load in found.values()) <= AP_POWER * (1 + 1e-9)
    for key in expected.keys() - {"max_min"}:
        assert np.allclose(found[key][0], expected[key], 1e-6, 0), key
    optimum = b.downlink["not_from_the_book"]["se_on_10_draws"]["optimum"][f"power_{scheme}"]
    assert found["max_min"][0].min() == pytest.approx(optimum["max_min"], rel=1e-3)
    assert found["sum_se"][0].sum() == pytest.approx(optimum["sum_se"], rel=1e-3)


@pytest.mark.slow
@pytest.mark.exhaustive
def test_the_optimal_powers_have_the_derivative_of_finite_differences(double):
    b = load("B_uncorrelated")

    @jax.jit
    def fairest(noise):
        known = b.known | {"noise_variance": noise}
        draws = ("lp_mmse", b.estimates, b.channels)
        powers = pcmc.downlink_powers(
            *draws, gains=b.gains, ap_power=AP_POWER, rule="max_min", **known
        )
        return pcmc.downlink_rates(*draws, powers=powers, independent_aps=True, **known)[0]

    change = (fairest(1.1) - fairest(0.9)) / 0.2
    assert jax.grad(fairest)(1.0) == pytest.approx(float(change), rel=0.03)


def test_the_downlink_is_the_dual_of_the_uplink(double):
    """The uplink's SINRs can be had in the downlink, with the same power in all."""
    b = load("A_uncorrelated")
    draws = ("centralized_p_mmse", b.estimates, b.channels)
    uplink = jax.jit(lambda: pcmc.uplink_rates(*draws, **b.known))()
    unit = jax.jit(lambda: pcmc.precoders(*draws[:2], powers=np.ones(b.users), **b.known))()
    gains = np.einsum("rmnk,rmni->rki", b.channels.conj(), unit)
    useful = abs(np.diagonal(gains.mean(0))) ** 2
    others = np.mean(abs(gains) ** 2, axis=0) - np.diag(useful)
    powers = np.linalg.solve(np.diag(useful / (2**uplink - 1)) - others, np.ones(b.users))
    assert powers.sum() == pytest.approx(b.users, rel=1e-9)
    downlink = jax.jit(lambda: pcmc.downlink_rates(*draws, powers=powers, **b.known))()
    assert np.allclose(downlink, uplink, rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "clusters", "power"),
    [
        ("A_local_scattering", "dcc", "fractional"),
        exhaustive("B_uncorrelated", "all", "fractional"),
        exhaustive("B_uncorrelated", "dcc", "max_min"),
    ],
)
def test_a_sweep_is_within_four_standard_errors_of_the_long_run(
    tmp_path, no_figures, name, clusters, power
):
    long_run = load(name).downlink["not_from_the_book"]
    schemes = ["centralized_p_mmse", "lp_mmse"]
    if power == "fractional":
        schemes = [*BOOK_PRECODERS, "genie_centralized_p_mmse", "genie_mr"]
    settings = {"downlink": {"schemes": schemes, "power": power}, "rate.clusters": clusters}
    settings |= {"realizations": 2000, "output_dir": tmp_path, "scores.symbols": False}
    pcmc.run_sweep(book_settings(name) | settings, scenario="foundations", quiet=True)
    for row in pcmc.load(tmp_path).downlink:
        value, error = (
            long_run[part][clusters][row["scheme"]][row["user"] - 1]
            if power == "fractional"
            else long_run[part]["optimum"][f"power_{row['scheme']}"]["max_min"]
            for part in ("se", "se_stderr")
        )
        assert abs(row["se"] - value) < 4 * error * (1 + 40000 / 2000) ** 0.5 + 1e-4, row


def test_each_ap_takes_its_best_antennas():
    estimate = complex_normal(np.random.default_rng(0), 9, 4, 3)
    estimate[0] = 0
    chosen = np.asarray(best_antennas(estimate, None, 2))
    best = np.argsort(-np.sum(abs(estimate) ** 2, axis=2), axis=1, kind="stable")[:, :2]
    assert np.array_equal(np.nonzero(chosen)[1].reshape(9, 2), np.sort(best))


@pytest.mark.slow
@pytest.mark.exhaustive
def test_the_payloads_slots_count_and_dependent_aps_get_the_sampled_bound(tmp_path, no_figures):
    """One estimator is the other, times a sign that all APs share. Only the mean gain can tell."""

    def plain(key, observation):
        return pcmc.Estimate(pcmc.channel_from_pilots(observation.y, observation.pilots))

    def flickering(key, observation):
        return pcmc.Estimate(plain(key, observation).channel * jax.random.bernoulli(key))

    settings = {"methods": ["pilot_only", "plain", "flickering"], "downlink.schemes": ["lp_mmse"]}
    settings |= {"realizations": 2000, "output_dir": tmp_path}
    pilots, same, unsteady = (
        row["downlink_se_mean_lp_mmse"]
        for row in sweep(settings, estimators={"plain": plain, "flickering": flickering})
    )
    assert same == pytest.approx(pilots * 7 / 14, rel=0.03)
    # A gain that is off half of the time has an SINR of 1 at most.
    assert unsteady < 7 / 16 < same
    rows = pcmc.load(tmp_path).downlink
    assert all(row["cpu_learns"].startswith("nothing") for row in rows)


@pytest.mark.slow
def test_what_the_processor_learns_and_a_users_rule(tmp_path, no_figures):
    grid = {"rate.clusters": ["all", "dcc"], "downlink.power": ["equal", "halves"]}
    settings = {"methods": ["pilot_lmmse"], "downlink.schemes": ["mr"], "sweep.grid": grid}
    settings |= {"system.num_rf_chains": 4, "output_dir": tmp_path, "scores.symbols": False}
    rows = sweep(settings, policies={"halves": lambda network: network.serving / 2})
    assert rows[0]["downlink_se_mean_mr"] == pytest.approx(rows[1]["downlink_se_mean_mr"])
    table = pcmc.load(tmp_path).downlink
    assert [row["cpu_learns"].split()[0] for row in table[::2]] == [
        "nothing:",
        "whatever",
        "which",
        "whatever",
    ]
    assert table[0]["power_mw"] == pytest.approx(12 * 200 / 2)
