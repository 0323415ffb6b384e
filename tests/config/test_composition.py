import numpy as np
import pytest

import pcmc
from pcmc.config.composition import from_python


def test_an_unknown_experiment_lists_the_known_ones():
    with pytest.raises(pcmc.InputError, match="vs_tau_d"):
        pcmc.run_sweep(experiment="vs_tau")


def test_an_override_beats_the_experiment():
    config = from_python(
        "vs_tau_d_k25", None, {"system.num_users": 7, "system.tau_d": np.int64(50)}
    )
    assert (config.system.num_users, config.sweep.values) == (7, (50,))
    assert from_python("vs_epsilon_k25", None, {}).sweep.values[-1] == 1e8
