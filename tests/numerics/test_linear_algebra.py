import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, complex_normal, distance
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from pcmc.core.estimators.completion.leading_direction import leading_direction
from pcmc.core.numerics import draws, planes, safe
from pcmc.core.numerics.eigen import leading_subspace
from pcmc.core.numerics.lanczos import largest_by_squaring
from pcmc.core.numerics.solves import pseudo_inverse, solve_positive
from pcmc.core.numerics.xla_barriers import map_in_cache


def rows_with_spectrum(values, seed=0):
    """Planes of J, with JᴴJ = U·diag(values)·Uᴴ, and U."""
    basis = stats.unitary_group.rvs(len(values), random_state=seed)
    return planes.to_planes(jnp.asarray(np.sqrt(values)[:, None] * basis.conj().T)[None]), basis


@given(st.integers(0, 10**6))
def test_planar_products_are_the_complex_ones(seed):
    rng = np.random.default_rng(seed)
    matrix, u, v = complex_normal(rng, 8, 5), complex_normal(rng, 8), complex_normal(rng, 5)
    rows = planes.to_planes(jnp.asarray(matrix)[None])
    left, right = (jnp.array([x.real, x.imag]) for x in (u, v))
    pairs = [
        (planes.apply(rows, right), matrix @ v),
        (planes.apply_adjoint(rows, left), matrix.conj().T @ u),
        (planes.outer(left, right), np.outer(u, v.conj()).T),
        (planes.unpack(planes.packed_gram(rows)), (matrix.conj().T @ matrix).T),
    ]
    assert max(distance(planes.to_complex(ours), theirs) for ours, theirs in pairs) < 1e-5


@pytest.mark.parametrize("solver", ["exact", "lanczos", "sampled"])
@pytest.mark.parametrize("values", [[9, 4, *np.linspace(2, 0, 38)], [5] + [0] * 39])
def test_leading_pair_of_a_known_spectrum(solver, values):
    rows, basis = rows_with_spectrum(np.array(values, float))
    value, vector, *_ = jax.jit(leading_direction, static_argnums=4)(
        KEY, rows, None, jnp.zeros((2, 40)), solver
    )
    assert value == pytest.approx(values[0], rel=1e-4)
    assert abs(np.vdot(planes.to_complex(vector), basis[:, 0])) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("deviation", [0.3, 1.5])
def test_sampling_noise_inside_lanczos_has_the_full_matrix_distribution(deviation):
    rows, basis = rows_with_spectrum(np.array([6.0, 3, 1, 0, 0, 0]))

    def outcomes(solver, seed):
        solve = functools.partial(leading_direction, solver=solver)
        keys = jax.random.split(jax.random.key(seed), 6000)
        found = jax.jit(jax.vmap(lambda k: solve(k, rows, deviation, jnp.zeros((2, 6)))))(keys)
        return found.value, abs((found.vector[:, 0] - 1j * found.vector[:, 1]) @ basis[:, 0])

    for sampled, exact in zip(outcomes("sampled", 0), outcomes("exact", 1), strict=True):
        assert stats.ks_2samp(sampled, exact).pvalue > 1e-3


def test_a_batch_with_a_noiseless_realization_gives_the_others_fresh_noise():
    rows, _ = rows_with_spectrum(np.array([6.0, 3, *np.linspace(1, 0, 14)]))
    keys, guess = jax.random.split(KEY, 3), jnp.full((2, 16), 32**-0.5)

    @jax.jit
    @jax.vmap
    def value(key, deviation):
        return leading_direction(key, rows, deviation, guess, "sampled", rank=2).value

    mixed, noisy = value(keys, jnp.array([0.0, 1, 1])), value(keys, jnp.ones(3))
    assert mixed[0] == pytest.approx(6, rel=1e-4)
    assert np.array_equal(mixed[1:], noisy[1:]) and abs(mixed[1] - mixed[2]) > 0.01


def test_lanczos_subspace_of_a_known_spectrum():
    rows, basis = rows_with_spectrum(np.array([1000, 30, 3, *np.linspace(1, 0, 57)]))
    found = leading_subspace(planes.packed_gram(rows), jax.random.normal(KEY, (2, 60)), 3, 28)
    assert distance(found @ found.conj().T, basis[:, :3] @ basis[:, :3].conj().T) < 1e-3


@pytest.mark.slow
def test_derivative_rules_match_plain_autodiff_where_that_exists(double):
    rows, _ = rows_with_spectrum(np.linspace(5, 0.5, 9))
    probe, start = jax.random.normal(KEY, (9, 9)), jax.random.normal(KEY, (2, 9))

    def slope(subspace):
        return jax.jit(
            jax.grad(lambda x: jnp.sum(probe * (subspace(x) @ subspace(x).conj().T).imag))
        )(rows)

    def plain(rank):
        return slope(
            lambda x: jnp.linalg.eigh(planes.to_complex(x).conj() @ planes.to_complex(x).T)[1][
                :, -rank:
            ]
        )

    def pair(x):
        return planes.to_complex(leading_direction(KEY, x, None, start, "lanczos").vector)[:, None]

    assert distance(slope(pair), plain(1)) < 1e-7
    for steps in (None, 9):
        ours = slope(
            lambda x, steps=steps: leading_subspace(planes.packed_gram(x), start, 3, steps)
        )
        assert distance(ours, plain(3)) < 1e-7


@pytest.mark.slow
def test_the_eigenvector_gradient_is_stable_long_after_its_solver_converges():
    # With few distinct eigenvalues, most conjugate-gradient steps work on rounding alone.
    rng, count, size = np.random.default_rng(0), 1000, 100
    rows = complex_normal(rng, count, 8, size) * 0.5 ** np.arange(8)[:, None]
    probes = complex_normal(rng, count, size)

    def alignment(x, probe):
        found = leading_direction(
            KEY, planes.to_planes(x[None]), None, jnp.zeros((2, size)), "lanczos"
        )
        return abs(probe @ planes.to_complex(found.vector)) ** 2

    def plain(x, probe):
        # The leading right singular vector, from the small Gram matrix.
        values, vectors = jnp.linalg.eigh(x @ x.conj().T)
        return abs(probe @ x.conj().T @ vectors[:, -1]) ** 2 / values[-1]

    ours = np.array(jax.jit(jax.vmap(jax.grad(alignment)))(rows, probes))
    with jax.enable_x64(True):
        expected = np.array(jax.jit(jax.vmap(jax.grad(plain)))(rows, probes))
    assert all(distance(a, b) < 1e-2 for a, b in zip(ours, expected, strict=True))


@given(st.integers(0, 10**6), st.integers(1, 4), st.sampled_from([1e-12, 1, 1e6]))
def test_pseudo_inverse_matches_numpy_at_any_rank_and_scale(seed, rank, scale):
    rng = np.random.default_rng(seed)
    left, right = (np.linalg.qr(complex_normal(rng, size, rank))[0] for size in (4, 5))
    matrix = scale * (left * 10 ** rng.uniform(-1.5, 0, rank)) @ right.conj().T
    inverse = jax.jit(pseudo_inverse)(jnp.asarray(matrix))
    assert distance(inverse @ matrix, right @ right.conj().T) < 5e-3


def test_pseudo_inverse_of_zero_is_zero():
    assert not pseudo_inverse(jnp.zeros((4, 5), complex)).any()


def test_batched_solve_matches_numpy():
    rng = np.random.default_rng(0)
    factors, targets = complex_normal(rng, 7, 6, 9), complex_normal(rng, 7, 6, 2)
    matrices = factors @ factors.conj().swapaxes(1, 2)
    solved = solve_positive(*(jnp.moveaxis(jnp.asarray(x), 0, -1) for x in (matrices, targets)))
    assert distance(jnp.moveaxis(solved, -1, 0), np.linalg.solve(matrices, targets)) < 1e-5


@pytest.mark.parametrize("generator", ["threefry2x32", "rbg"])
def test_draws_are_those_of_jax_random(generator):
    key, shape = jax.random.key(7, impl=generator), (1001,)
    np.testing.assert_array_equal(
        draws.uniform(key, shape, jnp.float32), jax.random.uniform(key, shape, jnp.float32)
    )
    np.testing.assert_allclose(
        draws.standard_normal(key, shape, jnp.float32),
        jax.random.normal(key, shape, jnp.float32),
        rtol=1e-5,
        atol=1e-6,
    )


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_magnitude_is_the_next_power_of_two(double, dtype):
    info = np.finfo(dtype)
    usual = np.exp2(np.random.default_rng(0).uniform(info.minexp, info.maxexp - 3, 200))
    values = np.r_[usual, 1, info.tiny, info.max, 0, np.inf, np.nan].astype(dtype)
    exponents = np.minimum(np.frexp(values)[1], info.maxexp - 2)
    assert np.array_equal(safe.magnitude(-values[:, None], 1)[:, 0], np.ldexp(1.0, exponents))


@pytest.mark.parametrize("at_once", [0, 3, 7])
def test_mapping_in_parts_is_mapping_at_once(at_once):
    x = np.arange(21.0).reshape(7, 3)
    sums, same = map_in_cache(lambda a, b: (a.sum(), b), x, {"x": x}, at_once=at_once)
    assert np.array_equal(sums, x.sum(1)) and np.array_equal(same["x"], x)


@pytest.mark.parametrize(
    "values", [[9, 4, 1, -20], [5, 5, 1, 0], [1, 0.9999, 0.5, 0], [-1, -2, -3, -4], [0, 0, 0, 0]]
)
@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_squaring_finds_the_two_largest_eigenpairs(values, scale):
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]
    matrix = basis * values @ basis.T
    found, vectors = largest_by_squaring(jnp.asarray(scale * matrix), 2)
    np.testing.assert_allclose(found / scale, values[:2], atol=2e-5)
    np.testing.assert_allclose(vectors @ vectors.T, np.eye(2), atol=1e-4)
    np.testing.assert_allclose(vectors @ matrix, vectors * np.c_[values[:2]], atol=1e-4)
