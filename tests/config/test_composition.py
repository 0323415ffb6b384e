import numpy as np
import pytest

import pcmc
from pcmc.pipeline.settings import compose


def test_an_unknown_experiment_lists_the_known_ones():
    with pytest.raises(pcmc.InputError, match="vs_tau_d"):
        pcmc.run_sweep(experiment="vs_tau")


def test_an_override_beats_the_experiment():
    config = compose({"system.num_users": 7, "system.tau_d": np.int64(50)}, "vs_tau_d_k25")
    assert (config.system.num_users, config.sweep.values) == (7, (50,))
    assert compose({}, "vs_epsilon_k25").sweep.values[-1] == 1e8
