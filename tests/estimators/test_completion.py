"""Each estimator against plain float64 NumPy, on the same input and noise."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference
from helpers import KEY, block, distance

import pcmc
from pcmc.core.estimators.completion.svd import trim
from pcmc.core.numerics import planes
from pcmc.core.privacy.mechanism import release_gram


def shared_noise(noise_std, aps, slots, per_round):
    """pcmc's summed noise for KEY, split evenly among the APs."""

    @functools.cache
    def share(n):
        key = jax.random.fold_in(KEY, n) if per_round else KEY
        packed = release_gram(key, jnp.zeros((2, slots, 1)), aps**0.5 * noise_std)
        return np.asarray(planes.to_complex(planes.unpack(packed))).T / aps

    return lambda n, m: share(n)


@pytest.mark.parametrize("solver", ["exact", "lanczos"])
@pytest.mark.parametrize(
    ("noise_std", "bound"), [(0.0, 100.0), (0.8, 100.0), (0.8, 3.0), (300.0, 3.0)]
)
def test_frank_wolfe(double, solver, noise_std, bound):
    b = block()
    settings = {"radius": 50.0, "iterations": 19, "bound": bound}
    ours = pcmc.frank_wolfe(KEY, b.y, b.mask, noise_std=noise_std, eigensolver=solver, **settings)
    noise = shared_noise(noise_std, 6, 16, per_round=True)
    assert (
        distance(ours, reference.frank_wolfe(b.y, b.mask, mu=noise_std, noise=noise, **settings))
        < 1e-8
    )
    assert np.linalg.norm(ours * b.mask, axis=(1, 2)).max() <= bound * (1 + 1e-9)


def test_frank_wolfe_in_single_precision_at_full_size():
    b = block(aps=100, users=5, data=95)
    ours = pcmc.frank_wolfe(KEY, b.y, b.mask, radius=900, iterations=10, bound=40, noise_std=3.0)
    theirs = reference.frank_wolfe(b.y, b.mask, 900, 10, 40, 3.0, shared_noise(3.0, 100, 100, True))
    assert ours.dtype == np.complex64
    assert distance(ours, theirs) < 1e-3


@pytest.mark.parametrize("noise_std", [0.0, 2.0])
@pytest.mark.parametrize("chains", [1, 2])
def test_svd(double, noise_std, chains):
    b = block(aps=20, antennas=8 // chains, chains=chains)
    ours = pcmc.svd_completion(KEY, b.y, b.mask, rank=2, noise_std=noise_std)
    noise = shared_noise(noise_std, 20, 16, per_round=False)
    assert distance(ours, reference.svd_completion(b.y, b.mask, 2, noise)) < 1e-9
    assert (np.asarray(trim(b.y, b.mask)[0]) != b.y).any() == (chains == 1)


def test_tight_variants(double):
    b = block()
    ours = pcmc.frank_wolfe_tight(KEY, b.y, b.mask, radius=9.0, iterations=6, noise_std=0.02)
    noise = shared_noise(0.02, 6, 16, per_round=True)
    assert distance(ours, reference.frank_wolfe_tight(b.y, b.mask, 9.0, 6, 0.02, noise)) < 1e-8
    ours = pcmc.svd_tight(KEY, b.y, b.mask, rank=2, noise_std=0.02)
    noise = shared_noise(0.02, 6, 16, per_round=False)
    theirs = reference.svd_completion(b.y, b.mask, 2, noise, lambda g: g / np.linalg.norm(g))
    assert distance(ours, theirs) < 1e-9
