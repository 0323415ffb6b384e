"""The book's set-ups and stored draws."""

import json
from types import SimpleNamespace

import jax
import numpy as np
import pytest
import scipy.io
from helpers import BOOK, exhaustive

import pcmc
from pcmc.core.estimators.pilot_mmse import MmseFilters

SETUPS = ["A_local_scattering", "A_uncorrelated", "B_uncorrelated"]
# A set-up with its clusters. Each is a compilation of its own.
CASES = [
    pytest.param("A_local_scattering", "dcc", marks=pytest.mark.slow),
    exhaustive("B_uncorrelated", "all"),
    exhaustive("A_local_scattering", "all"),
    exhaustive("A_uncorrelated", "dcc"),
    exhaustive("A_uncorrelated", "all"),
    exhaustive("B_uncorrelated", "dcc"),
]


def load(name):
    """In units of the noise at full power."""
    mat, draws = (scipy.io.loadmat(BOOK / f"{name}{end}.mat") for end in ("", "_10_draws"))
    (antennas, _, aps, users), power, length = mat["R"].shape, mat["p"].item(), mat["tau_p"].item()
    indices = mat["pilotIndex"].ravel().astype(int) - 1
    pilots = np.asarray(pcmc.dft_pilots(int(length), unit_power=True))[indices]
    channels, estimates = (
        power**0.5 * draws[key].reshape(aps, antennas, 10, users).transpose(2, 0, 1, 3)
        for key in ("H", "Hhat")
    )
    gains = power * 10 ** (mat["gainOverNoisedB"] / 10)
    prior = power * mat["R"].transpose(2, 3, 0, 1)
    filters = jax.jit(MmseFilters.of)(pilots, prior + 0j)
    expected, downlink = (
        json.loads((BOOK / f"{name}{end}.json").read_text()) for end in ("", "_downlink")
    )
    known = {"error_covariance": filters.errors, "noise_variance": 1, "serving": mat["D"] == 1}
    return SimpleNamespace(**locals())
