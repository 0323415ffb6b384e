import inspect
import re

import jax
import numpy as np
import pytest
from helpers import KEY, block

import pcmc

B = block()


@pytest.mark.parametrize(
    ("change", "name"),
    [
        ({"y": B.y.real}, "y"),
        ({"y": B.y[0]}, "y"),
        ({"y": None}, "y"),
        ({"mask": B.mask[1:]}, "mask"),
        ({"mask": B.mask.astype(float)}, "mask"),
        ({"key": 0}, "key"),
        ({"radius": np.ones(2)}, "radius"),
        ({"noise_std": -1}, "noise_std"),
        ({"bound": float("nan")}, "bound"),
        ({"iterations": 2.0}, "iterations"),
        ({"iterations": 0}, "iterations"),
        ({"step_sizes": np.ones(5)}, "step_sizes"),
        ({"eigensolver": "qr"}, "eigensolver"),
    ],
)
def test_a_wrong_argument_is_named(change, name):
    good = {
        "key": KEY,
        "y": B.y,
        "mask": B.mask,
        "radius": 1,
        "iterations": 2,
        "bound": 1,
        "noise_std": 0,
    }
    with pytest.raises(pcmc.InputError, match=f"^`{name}`"):
        pcmc.frank_wolfe(**good | change)


def test_sizes_must_agree_between_arguments():
    with pytest.raises(TypeError, match=r"`gains` must be float with shape \(aps users\)"):
        pcmc.local_channel(B.y, B.mask, B.pilots, gains=B.gains.T, noise_variance=1)
    with pytest.raises(ValueError, match="`rank`"):
        pcmc.svd_completion(KEY, B.y, B.mask, rank=17, noise_std=0)
    with pytest.raises(ValueError, match="`rf_chains`"):
        pcmc.detect_lmmse(B.y, B.mask, B.channel, noise_variance=1, rf_chains=1)


@pytest.mark.parametrize(
    "change", [{"rounds": 0}, {"sensitivity": -1}, {"epsilon": 0}, {"delta": 1}, {"delta": 1e-40}]
)
def test_the_accountant_refuses_a_bad_range_or_gives_nan_when_traced(change):
    arguments = {"epsilon": 1.0, "delta": 1e-5} | change
    with pytest.raises(pcmc.InputError, match=f"^`{next(iter(change))}`"):
        pcmc.gaussian_noise_std(**arguments)
    assert np.isnan(jax.jit(pcmc.gaussian_noise_std)(**arguments))


def test_every_real_argument_of_a_public_function_has_a_range():
    unlimited = {
        f"{name}({argument})"
        for name in pcmc.__all__
        if hasattr(function := getattr(pcmc, name), "__wrapped__")
        for argument, described in inspect.signature(function).parameters.items()
        if re.search(r"Float|Real|\b(int|float)\b", str(described.annotation))
        if argument not in function.ranges
    }
    assert not unlimited
