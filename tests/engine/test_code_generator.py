"""The other tests compile with little optimisation. These compile as a user's run does."""

import json

import jax
import numpy as np
import pytest
from helpers import SMALL, exhaustive, numbers, python, sweep

from pcmc.core.numerics.compiler import outermost_jit
from pcmc.engine.compilation import cpu_options

SCRIPT = """
import json, sys, pcmc
from pcmc.engine.compilation import Workload
Workload.level = lambda *_: sys.argv[1]
print(json.dumps(pcmc.run_sweep(json.loads(sys.argv[2]), quiet=True)))
"""
SETTINGS = SMALL | {
    "methods": ["fw", "svd_tight", "decision_feedback", "local", "pilot_lmmse"],
    "privacy.epsilon": 1e6,
    "fw": {"iterations": 6, "radius": 1e-4},
    "realizations": 20,
}


@pytest.mark.process
@pytest.mark.slow
@pytest.mark.parametrize("level", [exhaustive("quick"), "full"])
def test_optimised_code_gives_the_same_numbers(level):
    output = python("-c", SCRIPT, level, json.dumps(SETTINGS), env={"XLA_FLAGS": ""})
    rows = json.loads(output.splitlines()[-1])
    assert np.allclose(numbers(rows), numbers(sweep(SETTINGS)), rtol=2e-3)


@pytest.mark.parametrize(
    "jit",
    [
        lambda f: jax.jit(f, compiler_options=cpu_options("none")),
        lambda f: jax.jit(f, compiler_options=cpu_options("full")),
        outermost_jit,
    ],
    ids=["a quick kernel", "an optimised kernel", "an attacker"],
)
def test_a_large_sum_of_products_is_right(jit):
    """JAX 0.10.2 gets this one wrong under its default options."""
    values = np.random.default_rng(0).random((4, 2, 10, 4000), np.float32)
    weights = np.array([-1, -0.3, 0.3, 1], np.float32)[:, None, None, None]
    weighted = jit(lambda x: (x * weights).sum(0))
    assert np.allclose(weighted(values), (values * weights).sum(0), atol=1e-5)
