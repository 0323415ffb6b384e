import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from helpers import SMALL, command, complex_normal, distance, exhaustive, planned, sweep
from protocols import POOLED

import pcmc
from benchmarks.combiners import COPIES, l_mmse
from pcmc.engine.runner import Runner

RNG = np.random.default_rng(0)
ESTIMATES = complex_normal(RNG, 40, 3, 2, 4)
CHANNELS = ESTIMATES + 0.4 * complex_normal(RNG, 40, 3, 2, 4)
SERVING = np.array([[1, 1, 0, 1], [1, 0, 1, 1], [0, 1, 1, 1]], bool)
KNOWN = {"error_covariance": np.tile(0.16 * np.eye(2) + 0j, (3, 4, 1, 1)), "noise_variance": 1}
KNOWN["serving"] = SERVING
POWERS, LINK_POWERS = RNG.uniform(0.2, 1, 4), RNG.uniform(0.2, 1, (3, 4)) * SERVING
RATED = {"methods": ["pilot_lmmse"], "scores.symbols": False, "realizations": 48}


def centralized_mmse(csi):
    """For clusters of all the APs."""
    stacked = csi.estimate.reshape(-1, len(csi.powers))
    errors = jnp.einsum("k,mkab->mab", csi.powers, csi.error_covariance)
    covariance = (stacked * csi.powers) @ stacked.conj().T + jax.scipy.linalg.block_diag(*errors)
    solved = jnp.linalg.solve(covariance + jnp.eye(len(stacked)), stacked * csi.powers)
    return solved.reshape(csi.estimate.shape)


def plain_rzf(powers):
    weights = np.zeros_like(ESTIMATES)
    for draw, ap in np.ndindex(40, 3):
        h = ESTIMATES[draw, ap]
        weights[draw, ap] = scipy.linalg.solve((h * powers) @ h.conj().T + np.eye(2), h * powers)
    return weights * SERVING[:, None]


def plain_downlink(precoders):
    gains = np.einsum("nmak,nmai->nki", CHANNELS.conj(), precoders)
    useful = abs(np.diag(gains.mean(0))) ** 2
    return np.log2(1 + useful / (np.mean(abs(gains) ** 2, axis=0).sum(1) - useful + 1))


def test_local_rzf_is_that_of_plain_numpy(double):
    weights = plain_rzf(POWERS)
    gains = np.einsum("nmak,nmai->nki", weights.conj(), CHANNELS)
    useful = POWERS * abs(np.diag(gains.mean(0))) ** 2
    rest = (
        np.mean(abs(gains) ** 2, axis=0) @ POWERS
        - useful
        + np.sum(abs(weights) ** 2, (0, 1, 2)) / 40
    )
    rates = functools.partial(pcmc.uplink_rates, "l_rzf_no_lsfd", independent_aps=False)
    found = jax.jit(rates)(ESTIMATES, CHANNELS, powers=POWERS, **KNOWN)
    assert np.allclose(found, np.log2(1 + useful / rest), rtol=1e-9)


@pytest.mark.parametrize("is_local", [True, False])
def test_block_normalization_is_that_of_plain_numpy(is_local, double):
    # In one block an AP, or all of them, have no estimate of user 4.
    estimates = ESTIMATES.copy()
    estimates[0, : 1 if is_local else 3, :, 3] = 0
    directions, powers = estimates * SERVING[:, None], LINK_POWERS if is_local else POWERS
    norms = np.sum(abs(directions) ** 2, axis=2 if is_local else (1, 2), keepdims=True)
    expected = directions * np.sqrt(powers[..., None, :] / np.where(norms > 0, norms, 1))
    scheme = "mr" if is_local else pcmc.Combiner(lambda csi: csi.estimate, centralized=True)
    options = {"powers": powers, "normalization": "block"} | KNOWN

    @jax.jit
    def both(estimates):
        rates = pcmc.downlink_rates(scheme, estimates, CHANNELS, **options)
        return pcmc.precoders(scheme, estimates, **options), rates

    precoders, rates = both(estimates)
    assert distance(precoders, expected) < 1e-12
    assert np.allclose(rates, plain_downlink(expected), rtol=1e-9)


def test_a_local_combiner_sees_one_ap_and_uses_only_what_is_connected_and_served():
    def everywhere(csi):
        assert [len(x) for x in csi] == [1, 1, 1, 4, 1]
        return jnp.ones_like(csi.estimate) * csi.estimate.sum()

    estimate, errors = ESTIMATES[0].copy(), KNOWN["error_covariance"].copy()
    estimate[1, 0] = errors[1, :, 0] = 0
    weights = pcmc.combiners(
        pcmc.Combiner(everywhere), estimate, **KNOWN | {"error_covariance": errors}
    )
    expected = estimate.sum((1, 2), keepdims=True) * SERVING[:, None] * (estimate != 0)
    assert distance(weights, expected) < 1e-6


@pytest.mark.slow
def test_no_bound_counts_on_a_real_mean_gain_and_a_gradient_reaches_the_weights(double):
    @jax.jit
    def rates(x):
        own = pcmc.Combiner(
            lambda csi: jnp.exp(1j * x[0]) * csi.estimate * csi.gains[:, None] ** x[1]
        )
        given = (own, ESTIMATES, CHANNELS)
        up = pcmc.uplink_rates(*given, lsfd="no", **KNOWN)
        down = pcmc.downlink_rates(*given, powers=LINK_POWERS, independent_aps=True, **KNOWN)
        bent = pcmc.Combiner(lambda csi: csi.estimate + x[1] * csi.estimate[:, ::-1])
        return jnp.stack(
            [up, down, pcmc.downlink_rates(bent, *given[1:], powers=LINK_POWERS, **KNOWN)]
        )

    assert np.allclose(rates(np.array([1.2, 0.3])), rates(np.array([0, 0.3])), rtol=1e-10)
    at, step = np.array([0.0, 0.3]), np.array([0, 1e-6])
    slope = jax.jit(jax.jacrev(lambda x: rates(x).sum(1)))(at)[:, 1]
    assert np.allclose(slope, (rates(at + step) - rates(at - step)).sum(1) / 2e-6, atol=1e-7)
    assert abs(slope[0]) > 1e-3 < abs(slope[2])


CASES = {
    "switches, clusters and energy": {
        "rate.clusters": "dcc",
        "system.tau_p": 1,
        "scores.energy": True,
    },
    "powers": {"rate.power": "max_min", "system.num_rf_chains": 4, "downlink.power": "equal"},
    "a shared payload": {"methods": ["pooled"], "rate.power": "sum_se", "privacy.epsilon": 100},
    "a front end": {"system.front_end": "beams", "adc.bits": 3, "downlink.normalization": "block"},
    "drops": {"layout.redraw_users": True, "rate.blocks": 8, "realizations": 4},
}


@pytest.mark.parametrize(
    "case",
    [pytest.param(next(iter(CASES)), marks=pytest.mark.slow), *map(exhaustive, list(CASES)[1:])],
)
def test_a_copy_gets_the_rates_of_the_built_in_scheme(case):
    settings = RATED | CASES[case] | {"precision": "complex128"}
    copies = {"l_mmse_opt_lsfd": "own_opt_lsfd", "l_mmse_nopt_lsfd": "own_nopt_lsfd"}
    copies["l_mmse_no_lsfd"] = "own_no_lsfd"
    if "rate.clusters" not in settings:
        copies["centralized_mmse"] = "central"
    settings["rate.schemes"] = [*copies, *copies.values()]
    precoders = {"l_mmse": "own", "genie_l_mmse": "genie_own", "centralized_mmse": "central"}
    if "scores.energy" not in settings:
        settings["downlink.schemes"] = [*precoders, *precoders.values()]
    central = pcmc.Combiner(centralized_mmse, centralized=True)
    (row,) = sweep(
        settings, plugins={"own": COPIES["l_mmse"], "central": central, "pooled": POOLED}
    )
    for name, copy in copies.items():
        assert row[f"se_mean_{copy}"] == pytest.approx(row[f"se_mean_{name}"], rel=1e-5)
        assert row[f"se_bound_{copy}"] == row[f"se_bound_{name}"]
    if "scores.energy" in settings:
        assert row["power_w_own_no_lsfd"] == row["power_w_l_mmse_no_lsfd"]
        return
    for name, copy in precoders.items():
        # The built-in local one takes the sampling error out of its mean gain's phase.
        assert row[f"downlink_se_mean_{copy}"] == pytest.approx(
            row[f"downlink_se_mean_{name}"], rel=0.01
        )


@pytest.mark.slow
@pytest.mark.exhaustive
def test_block_normalization_in_a_sweep_is_that_of_the_function():
    settings = RATED | {"system.num_rf_chains": 4, "downlink.power": "equal", "realizations": 2000}
    grid = {"downlink.schemes": ["mr"], "sweep.grid": {"downlink.normalization": ["mean", "block"]}}
    mean, block = sweep(settings | grid)
    sampler = pcmc.sampler(SMALL | settings)
    samples = jax.jit(jax.vmap(sampler.draw))(jax.random.split(jax.random.key(0), 2000))
    seen = samples.observation
    estimate = functools.partial(pcmc.lmmse_channel, gains=seen.gains[0], noise_variance=1)
    estimates = jax.vmap(estimate)(seen.y, seen.mask, seen.pilots)
    known = {"error_covariance": np.zeros((12, 2, 4, 4), complex), "noise_variance": 1}
    powers = np.full((12, 2), 0.2 / 2)
    rates = pcmc.downlink_rates(
        "mr", estimates, samples.channel, powers=powers, normalization="block", **known
    )
    assert block["downlink_se_mean_mr"] == pytest.approx(14 / 16 * float(rates.mean()), rel=0.03)
    assert block["downlink_se_mean_mr"] > 1.1 * mean["downlink_se_mean_mr"]


def through_the_host(csi):
    return jax.pure_callback(lambda x: x, csi.estimate, csi.estimate, vmap_method="expand_dims")


@pytest.mark.parametrize(
    ("plugin", "scheme", "words"),
    [
        (
            pcmc.Combiner(lambda csi: csi.estimate[0]),
            "own_no_lsfd",
            r"plugins.own.* shape \(1, 4, 2\)",
        ),
        (
            pcmc.Combiner(lambda csi: csi.estimate.real, True),
            "own",
            "plugins.own.* complex weights",
        ),
        (pcmc.Combiner(through_the_host), "own_no_lsfd", "plugins.own.* uses a callback"),
        (pcmc.Combiner(lambda csi: csi.channel), "own_no_lsfd", "combiner own fails"),
        (l_mmse, "own_no_lsfd", "wrap it in pcmc.Combiner"),
        (COPIES["mr"], "own", "has 'own'.*own_opt_lsfd"),
        (pcmc.Combiner(centralized_mmse, centralized=True), "own_no_lsfd", "has 'own_no_lsfd'"),
    ],
)
def test_a_wrong_combiner_is_refused_by_name_before_any_compute(plugin, scheme, words):
    with pytest.raises(pcmc.InputError, match=words):
        planned(RATED | {"rate.schemes": [scheme]}, plugins={"own": plugin})


def test_it_cannot_take_a_built_in_name_or_count_detection_noise():
    with pytest.raises(pcmc.InputError, match="would hide a built-in"):
        planned(RATED | {"downlink.schemes": ["mr"]}, plugins={"mr": COPIES["mr"]})
    noisy = {"rate.schemes": ["l_mmse_2_no_lsfd"], "detection.noise_std": 1, "scores.symbols": True}
    with pytest.raises(pcmc.InputError, match=r"cannot count detection\.noise_std"):
        planned(RATED | noisy, plugins={"l_mmse_2": COPIES["mr"]})


@pytest.mark.slow
def test_a_weight_that_is_not_finite_stops_the_run():
    broken = pcmc.Combiner(lambda csi: csi.estimate / (csi.gains[:, None] > 1))
    with pytest.raises(pcmc.InputError, match="combiner own gave weights that are not finite"):
        sweep(RATED | {"downlink.schemes": ["own"]}, plugins={"own": broken})


def bent(csi, exponent=0.0):
    return csi.estimate * csi.gains[:, None] ** exponent


@pytest.mark.slow
def test_it_resumes_merges_and_is_drawn_and_compared(tmp_path, monkeypatch):
    def job(name, power, combiner):
        settings = {"rate.schemes": ["own_no_lsfd", "mr_no_lsfd"], "system.power_dbm": power}
        settings |= {"output_dir": tmp_path / name, "system.num_rf_chains": 4}
        with monkeypatch.context() as patch:
            patch.setattr("pcmc.pipeline.sweep.draw_figures", lambda *_: [])
            return sweep(RATED | settings, plugins={"own": combiner})[0]["se_mean_own_no_lsfd"]

    first, edited = (pcmc.Combiner(functools.partial(bent, exponent=x)) for x in (0.0, -0.5))
    before, _ = job("a", 20, first), job("b", 30, edited)
    with pytest.raises(SystemExit):
        command("merge", tmp_path)
    after = job("a", 20, edited)
    monkeypatch.delattr(Runner, "total")
    assert before != after == job("a", 20, edited)
    command("merge", tmp_path)
    assert all((tmp_path / f"merged/se_{x}.png").exists() for x in ("mean", "95_likely"))
    results = pcmc.load(tmp_path / "merged")
    (pair,) = results.compare({"sweep_value": 30}, {"sweep_value": 20}, "se_mean_own_no_lsfd")
    assert pair["unit"] == "group"
    axes = results.plot(["se_mean_own_no_lsfd", "se_mean_mr_no_lsfd"])
    assert axes.get_legend().get_texts()[0].get_text() == "Pilot LMMSE, own, no LSFD"


def test_the_default_gains_count_only_connected_antennas():
    estimate, errors = np.ones((3, 2, 4), complex), np.zeros((3, 4, 2, 2), complex)
    estimate[:, 0] = 0
    gains = pcmc.Combiner(lambda csi: csi.estimate * csi.gains[:, None])
    weights = pcmc.combiners(gains, estimate, error_covariance=errors, noise_variance=1)
    assert np.allclose(weights, estimate)


def test_weights_of_any_size_give_the_same_precoders_under_block_normalization():
    options = {"powers": LINK_POWERS, "normalization": "block"} | KNOWN

    @jax.jit
    def precoders(size):
        return pcmc.precoders(pcmc.Combiner(lambda csi: size * csi.estimate), ESTIMATES, **options)

    assert (
        distance(precoders(1e25), precoders(1.0))
        < 1e-6
        > distance(precoders(1e-25), precoders(1.0))
    )


@pytest.mark.slow
def test_powers_are_set_for_the_combiner_that_is_rated(double):
    known = KNOWN | {"gains": np.geomspace(0.1, 10, 12).reshape(3, 4)}
    local, central = (pcmc.Combiner(functools.partial(bent, exponent=-1), x) for x in (False, True))

    @jax.jit
    def results(h):
        powers, rates = pcmc.max_min_powers(local, h, CHANNELS, lsfd="no", **known)
        again = pcmc.uplink_rates(local, h, CHANNELS, powers=powers, lsfd="no", **known)
        powers = pcmc.downlink_powers(central, h, CHANNELS, ap_power=2, rule="max_min", **known)
        return rates, again, pcmc.precoders(central, h, powers=powers, **known)

    rates, again, precoders = results(ESTIMATES)
    assert np.allclose(rates, again, rtol=1e-9)
    assert np.mean(abs(precoders) ** 2, axis=0).sum((1, 2)).max() == pytest.approx(2)
