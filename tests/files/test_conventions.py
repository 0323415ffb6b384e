"""A file in any known convention is read rightly by inspect's first command, or with a warning."""

import itertools
import shlex

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
from helpers import ROOT, command, complex_normal, from_overrides, planned

import pcmc
from pcmc.notices import Severity
from pcmc.pipeline.settings import plan_sweep

FILES = ROOT / "tests/data/conventions"
QUICK = {"methods": ["pilot_lmmse"], "realizations": 1}


def read(settings):
    return planned(QUICK | settings).scenes[0].files


def warnings_of(files):
    return " ".join(str(x) for x in files.notices if x.severity == Severity.WARNING)


@pytest.fixture
def first(capsys):
    """What inspect says of its first reading, and the files as its command reads them."""

    def first(path):
        command("inspect", path)
        said, _, rest = capsys.readouterr().out.partition("  pcmc sweep ")
        assert rest, said
        words = [x for x in shlex.split(rest.splitlines()[0]) if not x.startswith("methods=")]
        return said, plan_sweep(from_overrides([*words, "methods=[pilot_lmmse]"])).scenes[0].files

    return first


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
def test_channels(tmp_path, first, seed, convention, container):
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
    _, files = first(save(tmp_path / "data", container, "H", stored))
    assert np.array_equal(files.channels, truth)


@seeded(itertools.product(["linear", "db", "loss_db"], ["rows", "columns"]), [*BINARY, "csv"])
def test_gains(tmp_path, first, seed, convention, container):
    rng, (units, aps_in) = np.random.default_rng(seed), convention
    decibels = rng.uniform(-140, -80, (rng.integers(8, 20), rng.integers(2, 7)))
    stored = {"linear": 10 ** (decibels / 10), "db": decibels, "loss_db": -decibels}[units]
    path = save(tmp_path / "data", container, "beta", stored if aps_in == "rows" else stored.T)
    said, files = first(path)
    assert "assuming" in said and np.allclose(10 * np.log10(files.gains[0]), decibels)


@seeded(["xy", "xyz", "complex", "wide", "ids", "ids_and_more", "km"], [*BINARY, "csv"])
def test_positions(tmp_path, first, seed, convention, container):
    rng = np.random.default_rng(seed)
    count = rng.integers(8, 20)
    truth = np.c_[rng.uniform(-900, 900, (count, 2)), rng.uniform(5, 30, count)]
    ids = np.arange(1, count + 1)
    stored = {
        "xy": truth[:, :2],
        "xyz": truth,
        "complex": truth[:, :2] @ [1, 1j],
        "wide": truth[:, :2].T,
        "ids": np.c_[ids, truth[:, :2]],
        "ids_and_more": np.c_[ids, truth, rng.uniform(50, 150, (count, 2))],
        "km": truth[:, :2] / 1000,
    }[convention]
    said, files = first(save(tmp_path / "data", container, "ap_pos", stored))
    if container in ("npy", "csv") and convention == "km":
        # Small numbers with no name could be anything.
        assert "assuming" in said
    else:
        assert np.allclose(files.aps, truth[:, :2])


@seeded(itertools.product(["random", "orthogonal"], ["rows", "columns"]), BINARY)
def test_pilots(tmp_path, first, seed, convention, container):
    rng, (kind, pilots_in) = np.random.default_rng(seed), convention
    truth = complex_normal(rng, rng.integers(9, 20), rng.integers(5, 8))
    if kind == "orthogonal":
        truth = np.linalg.qr(truth)[0].T
    truth /= np.linalg.norm(truth, axis=1, keepdims=True)
    stored = truth if pilots_in == "rows" else truth.T
    assert np.allclose(first(save(tmp_path / "data", container, "S", stored))[1].sequences, truth)


def test_the_books_order_is_not_taken_for_one_user(first):
    file = FILES / "h_antennas_first.mat"
    with pytest.raises(pcmc.InputError, match="axes=book"):
        read({"channels.file": file})
    expected = scipy.io.loadmat(file)["H"].swapaxes(0, 1).reshape(100, 2, 4, 3)
    assert np.array_equal(first(file)[1].channels, expected)


def test_one_user_in_a_matlab_file_is_still_read_but_as_a_guess(tmp_path):
    rng = np.random.default_rng(0)
    truth = 10 ** rng.uniform(-7, -5, (6, 1)) * complex_normal(rng, 30, 6, 4)
    files = read({"channels.file": save(tmp_path / "h", "mat", "H", truth)})
    assert np.array_equal(files.channels[..., 0], truth) and "axes=book" in warnings_of(files)


@pytest.mark.parametrize(
    ("settings", "fix"),
    [
        ({"channels.file": "users_first_ofdm.npy"}, {"channels.axes": "deepmimo"}),
        (
            {"channels.file": "users_first_ofdm.npy"},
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


def test_the_reference_power_is_always_said():
    file = {"layout.file": FILES / "gain_over_noise.mat"}
    assert "SNR at 0 dBm" in read(file).notices[0].text
    assert "SNR at 30 dBm" in read(file | {"layout.units": "db_over_noise"}).notices[0].text


def test_deepmimos_many_users_are_sampled(tmp_path, first):
    rng = np.random.default_rng(0)
    stored = 10 ** rng.uniform(-7, -5, (2000, 1, 1, 1)) * complex_normal(rng, 2000, 1, 16, 8)
    _, files = first(save(tmp_path / "h", "npy", "", stored))
    assert files.channels.shape == (8, 1, 16, 8) and np.isin(files.channels, stored).all()


def test_paths_are_not_subcarriers(first):
    file = FILES / "cir_paths.npz"
    for axes in ({}, {"axes": "sionna"}):
        with pytest.raises(pcmc.InputError, match="coefficients of paths"):
            read({"channels": {"file": file} | axes})
    said, files = first(file)
    assert np.allclose(files.channels, np.load(file)["a"].sum((4, 5, 6)), atol=0)
    assert "as gains" not in said


def test_an_id_is_not_x(first):
    stored = scipy.io.loadmat(FILES / "rx_id_xyz.mat")["rx_loc"]
    files = first(FILES / "rx_id_xyz.mat")[1]
    assert np.array_equal(np.c_[files.users, files.user_heights], stored[:, 1:4])


def test_coordinates_in_separate_variables(tmp_path, first):
    with netCDF4.Dataset(FILES / "xyz_variables.nc") as file:
        truth = np.stack([file[name][:] for name in "xyz"], axis=1)
    names = {
        f"{who}_{x}": truth[None, :, n] + (who == "ue")
        for who in ("ap", "ue")
        for n, x in enumerate("xyz")
    }
    scipy.io.savemat(tmp_path / "rows.mat", names)
    both = read({f"layout.{who}_positions.file": tmp_path / "rows.mat" for who in ("ap", "user")})
    for files in (first(FILES / "xyz_variables.nc")[1], both):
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
def test_the_likeliest_reading_comes_first(first, file, shape):
    assert first(FILES / file)[1].channels.shape == shape


def test_inspect_says_what_it_left_out(tmp_path, capsys):
    np.savez(tmp_path / "many.npz", **{f"v{n}": np.full((9, 4), 1e-12) for n in range(15)})
    command("inspect", tmp_path / "many.npz")
    said = capsys.readouterr().out
    assert "Left out: 7 less likely readings" in said and "Not tried: 3" in said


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
