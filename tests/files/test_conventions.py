"""A file in any known convention is read rightly once its sizes are given, or with a warning."""

import itertools
import math

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
from helpers import INPUTS, ROOT, complex_normal, planned

import pcmc
from pcmc.notices import Severity

FILES = ROOT / "tests/data/conventions"
QUICK = {"methods": ["pilot_lmmse"], "realizations": 1}


def read(settings):
    return planned(QUICK | settings).scenes[0].files


def warnings_of(files):
    return " ".join(str(x) for x in files.notices if x.severity == Severity.WARNING)


@pytest.fixture
def only(inspected):
    """The files as the one command that inspect prints reads them."""

    def only(path, flags=""):
        said, readings = inspected(path, flags)
        assert len(readings) == 1, said
        return readings[0]

    return only


def save(path, container, name, values):
    if container == "npy":
        np.save(path.open("wb"), values)
    elif container == "npz":
        np.savez(path.open("wb"), scratch=np.arange(3.0), **{name: values})
    elif container == "mat":
        scipy.io.savemat(path.open("wb"), {"scratch": np.eye(2), name: values})
    elif container == "h5":
        with h5py.File(path, "w") as file:
            file[name] = values
    elif container == "nc":
        parts = {f"{name}_real": values.real, f"{name}_imag": values.imag}
        with netCDF4.Dataset(path, "w") as file:
            axes = [file.createDimension(f"d{n}", size) for n, size in enumerate(values.shape)]
            for label, part in (parts if np.iscomplexobj(values) else {name: values}).items():
                file.createVariable(label, "f8", axes)[:] = part
    else:
        np.savetxt(path, values, delimiter=",")
    return path


BINARY = ["npy", "npz", "mat", "h5", "nc"]


def seeded(conventions, containers):
    """Every convention in every container. Each is quick in one of them, and slow in the rest."""
    cases = []
    for seed, case in enumerate(itertools.product(conventions, containers)):
        row, column = divmod(seed, len(containers))
        marks = () if column == row % len(containers) else pytest.mark.slow
        cases.append(pytest.param(seed, *case, marks=marks))
    return pytest.mark.parametrize(("seed", "convention", "container"), cases)


@seeded(["own", "book", "sionna", "ray_traced", "deepmimo", "stations", "last"], BINARY)
def test_channels(tmp_path, inspected, seed, convention, container):
    rng = np.random.default_rng(seed)
    draws, users = rng.integers(24, 40), rng.integers(3, 5)
    aps = 1 if convention == "deepmimo" else rng.integers(4, 7)
    gains = 10 ** rng.uniform(-14, -10, (aps, 1, users))
    truth = np.sqrt(gains) * complex_normal(rng, draws, aps, 4, users)
    last = truth.transpose(1, 2, 3, 0)
    stored = {
        "own": truth,
        "book": truth.reshape(draws, -1, users).swapaxes(0, 1),
        "sionna": last[None, :, :, :, None, None],
        "ray_traced": last[:, :, :, None, None],
        "deepmimo": truth[:, 0].T[:, None],
        "stations": last.swapaxes(1, 2)[:, :, None],
        "last": last,
    }[convention]
    path = save(tmp_path / "data", container, "H", stored)
    assert not inspected(path)[1]
    _, few = inspected(path, f"--as channels --aps {aps} --antennas 4 --users {users}")
    # Only axes of equal length can be mistaken for each other.
    assert len(few) <= math.factorial(4 - len({aps, 4, users}))
    assert any(np.array_equal(files.channels, truth) for files in few)


@seeded(itertools.product(["linear", "db", "loss_db"], ["rows", "columns"]), [*BINARY, "csv"])
def test_gains(tmp_path, inspected, seed, convention, container):
    rng, (units, aps_in) = np.random.default_rng(seed), convention
    decibels = rng.uniform(-140, -80, (rng.integers(8, 20), rng.integers(2, 7)))
    stored = {"linear": 10 ** (decibels / 10), "db": decibels, "loss_db": -decibels}[units]
    path = save(tmp_path / "data", container, "beta", stored if aps_in == "rows" else stored.T)
    said, unasked = inspected(path)
    assert len(unasked) == (convention == ("linear", "rows"))
    assert not unasked or "assuming linear gains" in said
    first, *others = inspected(path, f"--as gains --aps {len(decibels)}")[1]
    assert np.allclose(10 * np.log10(first.gains[0]), decibels) and len(others) <= 2


@seeded(["xy", "xyz", "complex", "wide", "km"], [*BINARY, "csv"])
def test_positions(tmp_path, only, seed, convention, container):
    rng = np.random.default_rng(seed)
    count = rng.integers(8, 20)
    truth = np.c_[rng.uniform(-900, 900, (count, 2)), rng.uniform(5, 30, count)]
    stored = {
        "xy": truth[:, :2],
        "xyz": truth,
        "complex": truth[:, :2] @ [1, 1j],
        "wide": truth[:, :2].T,
        "km": truth[:, :2] / 1000,
    }[convention]
    files = only(
        save(tmp_path / "data", container, "ap_pos", stored), f"--as positions --aps {count}"
    )
    if convention == "km":
        assert "spans only" in warnings_of(files) and "km" not in warnings_of(files)
    else:
        assert np.allclose(files.aps, truth[:, :2])


@seeded(itertools.product(["random", "orthogonal"], ["rows", "columns"]), BINARY)
def test_pilots(tmp_path, only, seed, convention, container):
    rng, (kind, pilots_in) = np.random.default_rng(seed), convention
    truth = complex_normal(rng, rng.integers(9, 20), rng.integers(5, 8))
    if kind == "orthogonal":
        truth = np.linalg.qr(truth)[0].T
    truth /= np.linalg.norm(truth, axis=1, keepdims=True)
    stored = truth if pilots_in == "rows" else truth.T
    path = save(tmp_path / "data", container, "S", stored)
    flags = f"--as pilot_sequences --users {len(truth)} --variable S"
    assert np.allclose(only(path, flags).sequences, truth)


def test_the_books_order_is_not_taken_for_one_user(only):
    file = FILES / "h_antennas_first.mat"
    with pytest.raises(pcmc.InputError, match=r"state the order in channels\.axes"):
        read({"channels.file": file})
    expected = scipy.io.loadmat(file)["H"].swapaxes(0, 1).reshape(100, 2, 4, 3)
    assert np.array_equal(only(file, "--aps 2 --antennas 4 --users 3").channels, expected)


def test_one_user_in_a_matlab_file_is_still_read_but_as_a_guess(tmp_path):
    rng = np.random.default_rng(0)
    truth = 10 ** rng.uniform(-7, -5, (6, 1)) * complex_normal(rng, 30, 6, 4)
    files = read({"channels.file": save(tmp_path / "h", "mat", "H", truth)})
    assert np.array_equal(files.channels[..., 0], truth) and "channels.axes" in warnings_of(files)


@pytest.mark.parametrize(
    ("settings", "fix"),
    [
        ({"channels.file": "users_first_ofdm.npy"}, {"channels.axes": "deepmimo"}),
        (
            {"channels.file": "../inputs/H_ok.npy"},
            {"channels.axes": ["realization", "ap", "antenna", "user"]},
        ),
        (
            {"layout.pilot_sequences.file": "pilots_in_columns.mat"},
            {"layout.pilot_sequences.axes": ["slot", "pilot"]},
        ),
        (
            {"layout.file": "gain_over_noise.mat", "layout.units": "db_over_noise"},
            {"layout.reference_power_dbm": 0},
        ),
        (
            {"layout.ap_positions.file": "sites_height_above_sea.csv"},
            {"layout.ap_positions.columns": ["lat", "lon"]},
        ),
    ],
)
def test_a_doubt_names_the_key_that_ends_it(settings, fix):
    settings = {key: FILES / x if key.endswith("file") else x for key, x in settings.items()}
    assert next(iter(fix)) in warnings_of(read(settings)) and not warnings_of(read(settings | fix))


def test_an_assumed_order_can_be_confirmed_by_the_older_key():
    assert not warnings_of(read({"channels": {"file": INPUTS / "H_ok.npy", "axes_stated": True}}))


def test_a_stated_order_in_which_an_aps_antennas_differ_gets_a_warning():
    swapped = {"file": INPUTS / "H_ok.npy", "axes": ["realization", "antenna", "ap", "user"]}
    assert "differ between the 8 antennas" in warnings_of(read({"channels": swapped}))
    assert not warnings_of(read({"channels": swapped | {"trust_axes": True}}))


def test_the_reference_power_is_always_said():
    file = {"layout.file": FILES / "gain_over_noise.mat"}
    assert "SNR at 0 dBm" in read(file).notices[0].text
    assert "SNR at 30 dBm" in read(file | {"layout.units": "db_over_noise"}).notices[0].text


def test_deepmimos_many_users_are_sampled(tmp_path):
    rng = np.random.default_rng(0)
    stored = 10 ** rng.uniform(-7, -5, (2000, 1, 1, 1)) * complex_normal(rng, 2000, 1, 16, 8)
    file = save(tmp_path / "h", "npy", "", stored)
    files = read({"channels": {"file": file, "axes": "deepmimo", "sample": 8}})
    assert files.channels.shape == (8, 1, 16, 8) and np.isin(files.channels, stored).all()


def test_paths_are_not_subcarriers(only):
    file = FILES / "cir_paths.npz"
    for axes in ({}, {"axes": "sionna"}):
        with pytest.raises(pcmc.InputError, match="coefficients of paths"):
            read({"channels": {"file": file} | axes})
    files = only(file, "--as channels")
    assert np.allclose(files.channels, np.load(file)["a"].sum((4, 5, 6)), atol=0)


def test_an_id_is_not_x():
    file = FILES / "rx_id_xyz.mat"
    with pytest.raises(pcmc.InputError, match=r"set layout\.user_positions\.columns"):
        read({"layout.user_positions.file": file})
    files = read({"layout.user_positions": {"file": file, "columns": [2, 3, 4]}})
    stored = scipy.io.loadmat(file)["rx_loc"]
    assert np.array_equal(np.c_[files.users, files.user_heights], stored[:, 1:4])


def test_coordinates_in_separate_variables(tmp_path, inspected):
    with netCDF4.Dataset(FILES / "xyz_variables.nc") as file:
        truth = np.stack([file[name][:] for name in "xyz"], axis=1)
    names = {
        f"{who}_{x}": truth[None, :, n] + (who == "ue")
        for who in ("ap", "ue")
        for n, x in enumerate("xyz")
    }
    scipy.io.savemat(tmp_path / "rows.mat", names)
    both = read({f"layout.{who}_positions.file": tmp_path / "rows.mat" for who in ("ap", "user")})
    for files in (inspected(FILES / "xyz_variables.nc")[1][0], both):
        assert np.array_equal(np.c_[files.aps, files.heights], truth)
    assert np.array_equal(both.users, truth[:, :2] + 1)
    with pytest.raises(pcmc.InputError, match=r"columns=\[ap_x,ap_y,ap_z\]"):
        read({"layout.ap_positions": {"file": tmp_path / "rows.mat", "variable": "ap_x"}})


@pytest.mark.parametrize("sample", [None, 100])
def test_distances_are_found_beside_a_mark_for_no_path(sample):
    with pytest.raises(pcmc.InputError, match=r"columns=\[2\] and layout.units=loss_db"):
        read({"layout": {"file": FILES / "long_distance_loss.mat", "sample": sample}})


@pytest.mark.parametrize(
    ("file", "shape"),
    [("workspace_scratch_first.mat", (20, 3, 4, 2)), ("six_hosts.nc", (12, 6, 1, 1))],
)
def test_the_sizes_find_the_channel_among_other_variables(only, file, shape):
    flags = "--as channels --aps {1} --antennas {2} --users {3}".format(*shape)
    assert only(FILES / file, flags).channels.shape == shape


@pytest.mark.parametrize(
    ("header", "sign", "advice"), [("db", "-", "-inf"), ("loss_db", "", "inf")]
)
def test_the_advice_for_a_gap_fits_the_units(tmp_path, header, sign, advice):
    def with_gap(text):
        table = (FILES / "db_with_gap.csv").read_text().replace("-", sign).replace("db", header)
        (tmp_path / "g.csv").write_text(table.replace(",,", f",{text},"))
        return read({"layout.file": tmp_path / "g.csv"})

    for text in ("", "0"):
        with pytest.raises(pcmc.InputError, match=f"row 2, column 2.*write {advice} for no path"):
            with_gap(text)
    assert with_gap(advice).gains[0, 1, :2] == pytest.approx([10**-11.49, 0], rel=1e-9, abs=0)
