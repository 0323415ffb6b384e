import jax
import jax.numpy as jnp
import numpy as np
import pytest

from pcmc.core.numerics.optimise import maximise
from pcmc.core.rates.sinr import SinrTerms
from pcmc.core.rates.uplink import bounds as power


@pytest.mark.slow
def test_a_failed_line_search_never_leaves_it_worse_than_its_start(double):
    def problem(x, wall):
        """Its slope points into a wall that no step survives, as rounding can make one."""
        distance = jnp.sum((x - 1) ** 2)
        return x.sum() - jax.lax.stop_gradient(wall * distance**0.01), x - 1e9

    walls = jnp.array([1e2, 1e10, 1e100, 1e300])
    found = jax.jit(jax.vmap(lambda wall: maximise(problem, jnp.ones(3), wall)))(walls)
    assert np.array_equal(found, np.ones((4, 3)))


@pytest.mark.parametrize("result", [0.1, np.nan])
def test_power_control_keeps_its_start_if_the_search_is_no_better(monkeypatch, result):
    monkeypatch.setattr(power, "maximise", lambda problem, start, data: start * result)
    terms = SinrTerms(jnp.ones(2), jnp.zeros((2, 2)), jnp.ones(2))
    assert power.maximise_sum(terms).tolist() == [1, 1]
