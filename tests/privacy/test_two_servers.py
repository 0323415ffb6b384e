import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, block, sweep
from scipy import stats

import pcmc
from pcmc.core.numerics.rounding import steps
from pcmc.core.privacy.two_servers import as_signed, compare_with_zero, ring_bits

compare = jax.jit(compare_with_zero, static_argnums=2)


@pytest.mark.parametrize(("aps", "bits"), [(1, 1), (2, 2), (9, 4), (100, 4), (10_000, 16)])
def test_every_sign_is_right_with_ties_and_at_the_extremes(aps, bits):
    most, rng = steps(bits), np.random.default_rng(aps)
    values = rng.integers(-most, most + 1, (aps, 60))
    values[:, :3] = [most, -most, 0]
    values[:, 3:6] = 0
    values[0, 3:5] = [1, -1]
    signs, (first, second) = compare(KEY, jnp.asarray(values, jnp.int32), ring_bits(aps, bits))
    assert np.array_equal(signs, values.sum(0) > 0)
    assert np.array_equal(
        as_signed(first.total + second.total, ring_bits(aps, bits)), values.sum(0)
    )


def test_a_ring_of_the_ratios_own_width_would_flip_signs():
    values = jnp.asarray(np.random.default_rng(0).integers(-7, 8, (20, 500)), jnp.int32)
    assert np.mean(compare(KEY, values, 4)[0] != (values.sum(0) > 0)) > 0.2


def views(value, seed):
    """Each server's whole view of 200,000 comparisons of two APs' values, on a ring of 3 bits."""
    _, servers = compare(jax.random.key(seed), jnp.full((2, 200_000), value, jnp.int32), 3)
    codes = []
    for server in servers:
        triple = [np.asarray(word) & 3 for word in server.triple]
        bits = np.reshape(server.received, (4, -1))
        parts = [*np.asarray(server.shares), *triple, *bits]
        codes.append(np.ravel_multi_index(parts, [8, 8, 4, 4, 4, 2, 2, 2, 2]))
    return codes, servers


def p_value(first, second):
    counts = np.stack([np.bincount(x, minlength=2**16) for x in (first, second)])
    return stats.chi2_contingency(counts[:, counts.any(0)]).pvalue


def test_one_servers_view_is_distributed_alike_for_opposite_inputs():
    (high, above), (low, below) = views(1, 0), views(-1, 1)
    assert min(p_value(a, b) for a, b in zip(high, low, strict=True)) > 0.001
    # The same test does tell the two servers' totals together.
    both = (np.asarray(x.first.total * 8 + x.second.total) for x in (above, below))
    assert p_value(*both) < 1e-9


@pytest.mark.parametrize(
    "modulation", ["qpsk", *(pytest.param(x, marks=pytest.mark.slow) for x in ("16qam", "256qam"))]
)
def test_two_servers_decide_as_the_box_does(modulation):
    """With 2 bits and few APs, many sums are ties."""
    b, keys = block(aps=4, noise=0.5), jax.random.split(KEY, 3)
    known = {"gains": b.gains, "noise_variance": b.noise, "bits": 2, "modulation": modulation}

    def decode(comparison):
        def one(key):
            return pcmc.decision_feedback(
                key, b.y, b.mask, b.pilots, comparison=comparison, **known
            )

        return jax.jit(jax.vmap(one))(keys)

    assert np.array_equal(decode("two_servers").symbols, decode("box").symbols)


def test_two_servers_need_bits():
    with pytest.raises(pcmc.InputError, match=r"fronthaul\.bits"):
        sweep({"methods": ["decision_feedback"], "feedback.comparison": "two_servers"})
