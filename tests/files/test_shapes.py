"""The shapes and containers of real data give their clean form, or advice that leads to it."""

import gzip
import re

import h5py
import netCDF4
import numpy as np
import pandas
import pytest
import scipy.io
import yaml
from helpers import INPUTS, planned, sweep

import pcmc
from pcmc.files.containers import opening

BETA, H = np.load(INPUTS / "beta_ok.npy"), np.load(INPUTS / "H_ok.npy")
XY = pandas.read_csv(INPUTS / "xyz.csv")[["x", "y"]].to_numpy()


def sources(section, file, **keys):
    settings = {f"{section}.{key}": value for key, value in keys.items()}
    quick = {"methods": ["pilot_only"], "realizations": 8}
    return planned(quick | settings | {f"{section}.file": INPUTS / file}).scenes[0].files


def advised(section, file):
    """Does what the refusal says first."""
    with pytest.raises(pcmc.InputError) as caught:
        sources(section, file)
    key, value = re.search(rf"{section}\.(\w+)=(\[.*?\]|\w+)", str(caught.value)).groups()
    return sources(section, file, **{key: yaml.safe_load(value)})


@pytest.mark.parametrize(
    ("file", "variable"),
    [
        *[
            (name, None)
            for name in ("loss_with_ids.csv", "loss_long.csv", "stack_of_one.npy", "v4.mat")
        ],
        *[
            (f"octave_{name}", "beta")
            for name in ("two.mat", "workspace.mat", "hdf5.h5", "zip.mat")
        ],
        *[(name, "setup.beta") for name in ("struct_only.mat", "octave_struct.mat")],
        ("cell.mat", "beta.1"),
    ],
)
def test_gains_equal_their_clean_form(file, variable):
    units = "loss_db" if "ids" in file else "linear"
    assert np.allclose(sources("layout", file, variable=variable, units=units).gains, BETA, 2e-3, 0)


@pytest.mark.parametrize(
    "file", ["stack.npz", "stack_indoor.npz", "book_workspace.mat", "octave_3d.mat"]
)
def test_a_stack_is_a_set_of_layouts(file):
    (scene,) = planned({"layout.file": INPUTS / file}).scenes
    assert scene.layout.count == 16 and scene.typical_snr.shape == (16, 8, 3)
    assert re.match(r"read (beta|gainOverNoisedB) from", scene.files.notices[0].text)
    assert np.array_equal(scene.layouts(np.array([19])).gains[0], scene.typical_snr[3])


def test_a_key_picks_columns_and_rows():
    losses = scipy.io.loadmat(INPUTS / "distance_and_loss.mat")["PL"][:, 1]
    picked = sources("layout", "distance_and_loss.mat", columns=[2], rows="3:11:2", units="loss_db")
    assert np.allclose(-10 * np.log10(picked.gains.ravel()), losses[2:11:2])
    sampled = sources("layout", "distance_and_loss.mat", columns=[2], sample=7).gains
    assert sampled.shape == (1, 7, 1) and set(np.round(-10 * np.log10(sampled.ravel()), 6)) < set(
        losses.round(6)
    )


@pytest.mark.parametrize("suffix", ["xlsx", "ods", "csv.gz"])
def test_sheets_and_packed_text(tmp_path, suffix):
    table = pandas.DataFrame(BETA, columns=["ue1", "ue2", "ue3"]).assign(site=list("abcdefgh"))
    path = tmp_path / f"gains.{suffix}"
    table.to_csv(path) if "csv" in suffix else table.to_excel(path, startrow=2, startcol=1)
    assert np.allclose(sources("layout", path).gains, BETA, 1e-12, 0)


def test_unheaded_tables_get_advice_that_works(tmp_path):
    np.savetxt(tmp_path / "ids.txt", np.c_[np.arange(101, 109), BETA])
    links = [(ap + 1, user + 1, value) for (ap, user), value in np.ndenumerate(BETA)]
    np.savetxt(tmp_path / "long.txt", links[::-1], "%d %d %.18e")
    for name in ("ids.txt", "long.txt"):
        assert np.allclose(advised("layout", tmp_path / name).gains, BETA, 1e-12, 0)


@pytest.mark.parametrize("file", ["xyz.csv", "id_xy.csv", "positions_km.csv", "octave_complex.mat"])
def test_positions_equal_their_clean_form(file):
    read = sources("layout.ap_positions", file)
    assert np.allclose(read.aps, XY, atol=0.06) and (read.heights is None) == (file != "xyz.csv")


def test_degrees_in_either_order_give_great_circle_distances(tmp_path):
    table = pandas.read_csv(INPUTS / "latlon.csv")
    table.iloc[:, ::-1].to_csv(tmp_path / "swapped.csv", index=False)
    np.save(tmp_path / "bare.npy", table.to_numpy()[:, ::-1])
    latitude, longitude = np.radians(table.to_numpy().T)
    arcs = 6.378e6 * np.hypot(np.diff(latitude), np.cos(latitude[0]) * np.diff(longitude))
    for file, units in (
        ("latlon.csv", "auto"),
        (tmp_path / "swapped.csv", "auto"),
        (tmp_path / "bare.npy", "lon_lat"),
    ):
        points = sources("layout.ap_positions", file, units=units).aps
        assert np.allclose(np.linalg.norm(np.diff(points, axis=0), axis=1), arcs, rtol=3e-3)
    assert "spans only" in sources("layout.ap_positions", tmp_path / "bare.npy").notices[1].text


def test_a_height_column_is_the_height_of_each_ap():
    def gains(file, height):
        settings = {"layout.ap_positions.file": INPUTS / file, "layout.ap_height_m": height}
        return planned(settings).scenes[0].typical_snr

    assert np.allclose(gains("xyz.csv", 0), gains("id_xy.csv", 10))


@pytest.mark.parametrize("file", ["H_parts.mat", "H_reim_last.npy", "H_sionna.npy", "H_iq.h5"])
def test_channels_equal_their_clean_form(file):
    assert np.allclose(sources("channels", file).channels, H, 1e-6, 0)


def test_ambiguous_channels_get_advice_that_works():
    assert np.array_equal(advised("channels", "H_reim_one_user.npy").channels, H[..., :1])
    with pytest.raises(pcmc.InputError, match="name each of its 5 longer axes"):
        sources("channels", "H_subcarriers.npy")
    axes = ["realization", "ap", "antenna", "user", "subcarrier"]
    wide = sources("channels", "H_subcarriers.npy", axes=axes)
    assert wide.subcarriers == 2 and np.array_equal(wide.channels[::2], H)
    for file, shape in (
        ("H_blocked_realization.npy", (15, 8, 4, 3)),
        ("csi_parts.nc", (15, 8, 4, 1)),
    ):
        read = advised("channels", file)
        assert read.channels.shape == shape and "skipped" in read.notices[-1].text


def test_subcarriers_of_a_realization_are_one_unit(tmp_path):
    np.save(tmp_path / "wide.npy", np.repeat(H[:4, ..., None], 25, axis=-1))
    axes = ["realization", "ap", "antenna", "user", "subcarrier"]
    np.save(tmp_path / "flat.npy", np.repeat(H[:4], 25, axis=0))
    wide, flat = (
        sweep({"methods": ["pilot_only"], "realizations": 100, "channels": keys})[0]
        for keys in ({"file": tmp_path / "wide.npy", "axes": axes}, {"file": tmp_path / "flat.npy"})
    )
    assert wide["nmse"] == flat["nmse"] and wide["nmse_lo"] < flat["nmse_lo"]


def test_parts_by_key_and_real_channels(tmp_path):
    np.savez(tmp_path / "h.npz", first=H.real, second=H.imag)
    joined = sources("channels", tmp_path / "h.npz", variable="first", imaginary="second")
    assert np.array_equal(joined.channels, H)
    assert (
        "real-valued" in sources("channels", tmp_path / "h.npz", variable="first").notices[1].text
    )
    with h5py.File(tmp_path / "polar.h5", "w") as file:
        file["H"] = np.rec.fromarrays([abs(H), np.angle(H)], names="size,phase")
    with pytest.raises(pcmc.InputError, match="fields size, phase"):
        sources("channels", tmp_path / "polar.h5")


def test_netcdf_keeps_its_masks_types_names_and_units(tmp_path):
    for file in ("missing_value.nc", "default_fill.nc"):
        with pytest.raises(pcmc.InputError, match="a gap at row 1, column 2"):
            sources("layout", file, units="db")
    assert sources("layout", "unsigned.nc", units="loss_db").gains[0, 0, 1] == pytest.approx(1e-14)
    with netCDF4.Dataset(tmp_path / "g.nc", "w") as file:
        file.createDimension("ue", 3)
        file.createDimension("ap", 8)
        variable = file.createVariable("g", "i2", ("ue", "ap"))
        variable.units, variable.scale_factor = "dB", 0.01
        variable[:] = 10 * np.log10(BETA.T)
    assert np.allclose(sources("layout", tmp_path / "g.nc").gains, BETA, 2e-3, 0)


def test_deep_structs_and_cells_beside_an_object(tmp_path):
    cell = np.empty((1, 2), object)
    cell[0] = ["text", {"inner": {"g": BETA}}]
    scipy.io.savemat(tmp_path / "deep.mat", {"run": cell}, do_compression=True)
    # A MATLAB `string`: an opaque class with a name, a type system and no dimensions.
    names = b"".join(
        np.uint32([1, len(n)]).tobytes() + n.ljust(8, b"\0") for n in (b"label", b"MCOS", b"string")
    )
    body = np.uint32([6, 8, 17, 0]).tobytes() + names + np.uint32([14, 0]).tobytes()
    saved = (tmp_path / "deep.mat").read_bytes()
    (tmp_path / "deep.mat").write_bytes(
        saved[:128] + np.uint32([14, len(body)]).tobytes() + body + saved[128:]
    )
    assert np.array_equal(
        sources("layout", tmp_path / "deep.mat", variable="run.2.inner.g").gains[0], BETA
    )

    with h5py.File(tmp_path / "v73.mat", "w", userblock_size=512) as file:
        file["#refs#/a"] = BETA.T
        file["setup/beta"] = np.array([[file["#refs#/a"].ref]], h5py.ref_dtype)
        file["setup/beta"].attrs["MATLAB_class"] = np.bytes_("cell")
    with (tmp_path / "v73.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert np.array_equal(
        sources("layout", tmp_path / "v73.mat", variable="setup.beta.1").gains[0], BETA
    )


def test_what_stays_unread_is_named(tmp_path, monkeypatch):
    with pytest.raises(pcmc.InputError, match=r"Octave's binary format.*save -v7"):
        sources("layout", "octave_binary.mat")
    (tmp_path / "big.gz").write_bytes(gzip.compress(bytes(10**6)))
    monkeypatch.setattr(opening, "MAX_FILE_BYTES", 10**5)
    with pytest.raises(pcmc.InputError, match="unpacks past"):
        sources("layout", tmp_path / "big.gz")


SETTLED = {"beta_ok.npy", "loss_long.csv", "id_xy.csv", "latlon.csv", "xyz.csv", "positions_km.csv"}


@pytest.mark.parametrize("file", sorted(path.name for path in INPUTS.iterdir()))
@pytest.mark.slow
def test_inspect_prints_a_command_that_runs_or_asks(file, inspected):
    if file == "octave_binary.mat":
        with pytest.raises(SystemExit):
            inspected(INPUTS / file)
        return
    text, readings = inspected(INPUTS / file)
    assert readings or file not in SETTLED
    assert readings or "--as gains|" in text or "pcmc estimate" in text
    for files in readings:
        assert (files.sizes.get("system.num_aps") or files.sizes["system.num_users"]) in (3, 8, 30)


def test_edited_sheets_keep_their_meaning(tmp_path):
    table, path = pandas.DataFrame(BETA, columns=["ue1", "ue2", "ue3"]), tmp_path / "gains.csv"
    table.assign(notes="")[["ue3", "notes", "ue1", "ue2"]].to_csv(path, index=False)
    assert np.allclose(sources("layout", path).gains, BETA, 1e-12, 0)
    table.loc["Total"] = table.sum()
    for text, message in (
        (table.to_csv(), "line 10: this sums up"),
        ("ap,ue\n1,1\n2,1", "0 columns"),
    ):
        path.write_text(text)
        with pytest.raises(pcmc.InputError, match=message):
            sources("layout", path)
