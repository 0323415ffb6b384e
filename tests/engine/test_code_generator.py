"""The other tests compile with little optimisation. These compile as a user's run does."""

import json

import numpy as np
import pytest
from helpers import SMALL, numbers, python, sweep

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
@pytest.mark.parametrize("level", ["quick", "full"])
def test_optimised_code_gives_the_same_numbers(level):
    output = python("-c", SCRIPT, level, json.dumps(SETTINGS), env={"XLA_FLAGS": ""})
    rows = json.loads(output.splitlines()[-1])
    assert np.allclose(numbers(rows), numbers(sweep(SETTINGS)), rtol=2e-3)
