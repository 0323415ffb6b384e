import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.optimize
from book import load
from helpers import distance

import pcmc
from pcmc.core.rates import combining
from pcmc.core.rates.clusters import Clusters, Widths
from pcmc.core.rates.sinr import SinrTerms
from pcmc.core.rates.uplink.bounds import maximise_sum


@pytest.mark.slow
def test_the_sum_rate_is_scipys_best_of_many_starts(double):
    rng = np.random.default_rng(0)
    gains = 10 ** rng.uniform(0, 3, (12, 5))
    leaks = gains[:, None] * 10 ** rng.uniform(-3, -0.3, (12, 5, 5))
    cases = SinrTerms(gains, leaks, np.ones((12, 5)))
    found = jax.jit(jax.vmap(maximise_sum))(cases)
    assert 0 <= found.min() < 0.5 and found.max() <= 1

    def loss(powers, gain, leak):
        return -np.log2(1 + powers * gain / (leak @ powers + 1)).sum()

    for powers, gain, leak in zip(np.asarray(found), gains, leaks, strict=True):
        starts = rng.uniform(0, 1, (10, 5))
        runs = (scipy.optimize.minimize(loss, x, (gain, leak), bounds=[(0, 1)] * 5) for x in starts)
        assert loss(powers, gain, leak) < 0.999 * min(run.fun for run in runs)


@pytest.mark.parametrize(
    "name", ["A_uncorrelated", pytest.param("B_uncorrelated", marks=pytest.mark.slow)]
)
def test_the_closed_form_is_the_books_and_has_a_gradient(double, name):
    b = load(name)

    def rates(gains, lsfd):
        known = {"antennas": b.antennas, "pilot_energy": b.length, "serving": b.known["serving"]}
        return b.expected["prelog"] * pcmc.mr_rates(gains, b.indices, lsfd=lsfd, **known)

    expected = b.expected["se_on_10_draws"]["dcc"]
    forms = [form for form in ("opt", "nopt", "no") if f"mr_{form}_lsfd" in expected]
    assert forms
    for form in forms:
        batch = jax.jit(rates, static_argnums=1)(np.stack([b.gains, 2 * b.gains]), form)
        assert np.allclose(batch[0], expected[f"mr_{form}_lsfd"], 1e-6, 0)
    total, step = jax.jit(lambda gains: rates(gains, "opt").sum()), 1e-6 * b.gains
    change = (total(b.gains + step) - total(b.gains - step)) / 2
    assert np.sum(jax.grad(total)(b.gains) * step) == pytest.approx(float(change), rel=1e-4)


@pytest.mark.parametrize("name", ["A_local_scattering", "B_uncorrelated"])
@pytest.mark.slow
def test_served_links_alone_give_the_combiners_of_all_links(double, name, monkeypatch):
    b = load(name)
    serving, powers = b.known["serving"], jnp.linspace(0.2, 1, b.users)
    packed = Clusters.packed(serving, Widths(serving.sum(1).max(), serving.sum(0).max()))
    assert packed.users is not None and packed.aps is not None

    def every(clusters):
        noise = combining.NoiseCovariances.of(b.filters.errors, serving, powers)
        estimate = combining.links_of(jnp.asarray(b.estimates[0]))
        kinds = ("centralized_mmse", "centralized_p_mmse", "centralized_p_rzf", "l_mmse", "lp_mmse")
        return jnp.stack(
            [combining.combine(x, estimate, noise, clusters, powers).joined() for x in kinds]
        )

    expected = jax.jit(every)(Clusters(serving))
    assert distance(jax.jit(every)(packed), expected) < 1e-9
    monkeypatch.setattr(combining, "MOST_ENTRIES_AT_ONCE", 0)
    assert distance(jax.jit(lambda clusters: every(clusters))(packed), expected) < 1e-9
