import numpy as np
import pytest
import scipy.io
from helpers import BOOK, planned

import pcmc

WORKSPACE = {k: v for k, v in scipy.io.loadmat(BOOK / "B_uncorrelated.mat").items() if k[0] != "_"}


def scene(tmp_path, **changes):
    file = tmp_path / "workspace.mat"
    scipy.io.savemat(file, WORKSPACE | changes)
    layout = {f"{key}file": file for key in ("", "correlation.", "pilots.", "clusters.")}
    settings = {"methods": ["genie"], "rate.schemes": ["small_cell"], "system.tau_p": 4}
    return planned(settings | {"layout": layout}).scenes[0]


def test_a_workspace_is_read_by_its_usual_names(tmp_path):
    read = scene(tmp_path)
    assert read.sizes[:5] == (25, 2, 2, 8, 4)
    assert read.files.pilots.tolist() == [[0, 1, 2, 3, 3, 2, 1, 0]]
    assert np.array_equal(read.files.clusters[0], WORKSPACE["D"])
    assert np.allclose(read.files.correlation, np.eye(2))
    assert np.allclose(
        10 * np.log10(read.typical_snr[0]), WORKSPACE["gainOverNoisedB"] + 30, atol=1e-4
    )


def changed(name, index, value):
    values = WORKSPACE[name].astype(float)
    values[index] = value
    return {name: values}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (changed("R", (0, 1, 2, 3), 1), "not Hermitian at layout 1, ap 3, user 4"),
        (changed("R", (1, 1, 0, 0), -1), "not positive semidefinite"),
        (changed("R", np.s_[:, :, 0, 0], 0), "zero matrix"),
        ({"R": WORKSPACE["R"][:, :, 1:]}, "is for 24 APs and 8 users"),
        ({"R": WORKSPACE["R"].T}, "layout.correlation.axes"),
        (changed("D", np.s_[:, 4], 0), "a user with no AP at layout 1, user 5"),
        (changed("pilotIndex", 2, 5), "out of range"),
        (changed("pilotIndex", 2, 1.5), "out of range"),
    ],
)
def test_bad_ones_are_named(tmp_path, changes, message):
    with pytest.raises(pcmc.InputError, match=message):
        scene(tmp_path, **changes)
