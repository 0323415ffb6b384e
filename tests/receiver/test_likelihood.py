import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, block, distance
from hypothesis import given
from hypothesis import strategies as st

from pcmc.core.estimators.feedback.fit import fit_channel, local_samples
from pcmc.core.model.signals import amplitudes
from pcmc.core.numerics.rounding import quantise
from pcmc.core.receiver.likelihood import (
    SymbolLikelihood,
    decisions_from,
    likelihood_ratios,
    switches_of,
    symbol_likelihoods,
)


def planes(x):
    return jnp.stack([x.real, x.imag])


@pytest.mark.parametrize("doubt", [1.0, 0.1])
@pytest.mark.slow
def test_evidence_is_that_of_gaussian_interference(double, doubt):
    b = block(aps=2, users=3, chains=3, data=4)
    b.mask[0, :, 0] = [True, False, False, False]
    rng = np.random.default_rng(0)
    expected, noise = 0.7 * np.hstack([b.pilots, b.symbols]), rng.uniform(0.1, 1, b.y.shape)
    residual = b.y - b.channel @ expected
    arguments = (planes(b.channel.T), planes(residual.swapaxes(0, 1)), noise.swapaxes(0, 1))
    ours = symbol_likelihoods(switches_of(b.mask, 3, float), *arguments, planes(expected), doubt)
    for k, m, t in np.ndindex(3, 2, 7):
        on = b.mask[m, :, t]
        own, others = b.channel[m, on, k], np.delete(b.channel[m, on], k, 1)
        weights = np.linalg.solve(doubt * others @ others.conj().T + np.diag(noise[m, on, t]), own)
        matched = weights.conj() @ (residual[m, on, t] + own * expected[k, t])
        assert complex(*ours.matched[:, k, m, t]) == pytest.approx(matched)
        assert ours.precision[k, m, t] == pytest.approx((weights.conj() @ own).real)


@pytest.mark.slow
def test_a_residual_is_that_of_the_fit_without_its_sample(double):
    b = block(aps=2, data=20)
    local = local_samples(jnp.asarray(b.y), b.mask, jnp.asarray(b.gains), b.noise, 2)
    symbols, weights = planes(np.hstack([b.pilots, b.symbols])), local.observed / local.noise
    whole, without = (
        fit_channel(local.y, local.gains, symbols, w) for w in (weights, weights.at[..., 9].set(0))
    )
    assert distance(whole.residual[..., 9], without.residual[..., 9]) < 1e-9
    assert distance(whole.variance[..., 9], without.variance[..., 9]) < 1e-9


@pytest.mark.parametrize("modulation", ["qpsk", "16qam"])
def test_the_signs_pick_the_likeliest_level(modulation):
    rng, levels = np.random.default_rng(0), amplitudes(modulation)
    matched, precision = rng.normal(size=(2, 3, 5, 40)) / 2, rng.uniform(0, 0.5, (3, 5, 40))
    ratios, _ = likelihood_ratios(SymbolLikelihood(matched, precision), modulation)
    scores = 2 * matched.sum(2)[..., None] * levels - precision.sum(1)[..., None] * levels**2
    assert np.allclose(
        decisions_from(ratios.sum(3) > 0, modulation, ratios.dtype), levels[scores.argmax(-1)]
    )


@given(st.sampled_from([1, 2, 4]), st.floats(-1, 1))
def test_rounding_is_unbiased_and_fits_its_bits(bits, share):
    rounded = np.asarray(quantise(KEY, jnp.full(20000, 3 * share).at[0].set(3), bits))
    assert rounded[1:].mean() == pytest.approx(3 * share, abs=0.1 / bits)
    ramp = quantise(KEY, jnp.linspace(-1, 1, 20000), bits)
    assert len(np.unique(ramp)) == max(2**bits - 1, 2)
