import pickle

import h5py
import numpy as np
import pandas
import pytest
import scipy.io
from helpers import ROOT, SMALL, complex_normal, numbers, sweep

import pcmc
from pcmc.config.radio import FileSource
from pcmc.files.arrays import ArraySpec, read_variable
from pcmc.pipeline.settings import compose, plan_sweep

RNG = np.random.default_rng(0)
GAINS = 10 ** RNG.uniform(-14, -11, (12, 2))
CHANNELS = 1e-6 * complex_normal(RNG, 20, 12, 4, 2)
PLAIN = "\n".join(",".join(map(repr, row)) for row in GAINS.tolist()) + "\n"
# Published files that may not be redistributed; see docs/development.md.
OUTSIDE = next(ROOT.parent.glob("*/outside-data"), ROOT / "outside-data")


def read(path, variable=None):
    return read_variable(FileSource(file=str(path), variable=variable), ArraySpec("layout")).values


def plan(settings):
    return plan_sweep(compose(SMALL | {"realizations": 20} | settings))


def save_matlab_73(path, values):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["H"] = np.rec.fromarrays([values.T.real, values.T.imag], names="real,imag")
        file["note"] = np.frombuffer("hi".encode("utf-16-le"), np.uint16)
        file["note"].attrs["MATLAB_class"] = np.bytes_("char")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def save_hdf5(path, values):
    with h5py.File(path, "w") as file:
        file["run/H"] = values
        file["ap"] = np.arange(12)
        file["ap"].make_scale()


@pytest.mark.parametrize(
    "save",
    [
        lambda path, x: np.save(path.open("wb"), np.asfortranarray(x).astype(">c16")),
        lambda path, x: np.savez_compressed(path.open("wb"), H=x, note="text"),
        lambda path, x: scipy.io.savemat(path.open("wb"), {"H": x, "note": "text"}),
        save_matlab_73,
        save_hdf5,
    ],
)
def test_containers_are_recognised_by_content(tmp_path, save):
    save(tmp_path / "DATA.BIN", CHANNELS)
    assert np.array_equal(read(tmp_path / "DATA.BIN"), CHANNELS)


def test_classic_netcdf(tmp_path):
    with scipy.io.netcdf_file(tmp_path / "g.nc", "w") as file:
        file.createDimension("ap", 12)
        file.createDimension("user", 2)
        file.createVariable("ap", "i", ("ap",))[:] = np.arange(12)
        file.createVariable("beta", "d", ("ap", "user"))[:] = GAINS
    assert np.array_equal(read(tmp_path / "g.nc"), GAINS)


@pytest.mark.parametrize(
    "data",
    [
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace("\n", "\r\n").encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        ("# gains\na,b,remark\n-,-,-\n" + PLAIN.replace("\n", ",checked\n")).encode(),
        PLAIN.replace(",", ";").replace(".", ",").encode(),
        PLAIN.replace(",", "\t").replace(".", ",").encode(),
        PLAIN.replace(",", "   ").replace("e", "D").encode(),
        PLAIN.replace("\n", ",\n\n,,\n").replace("-", "−").encode(),
        ("Gains, café 2\n\nuser 1,user 2\n" + PLAIN).encode("cp1252"),
        pandas.DataFrame(GAINS).to_csv().encode(),
        pandas.DataFrame(GAINS).to_csv(index=False).encode(),
        pandas.DataFrame(GAINS, index=range(1, 13)).to_csv(header=False).encode(),
        pandas.DataFrame(GAINS, index=[f"AP {n}" for n in range(12)])
        .to_csv(index_label="ap")
        .encode(),
    ],
    ids=lambda data: repr(data[:24]),
)
def test_text_as_people_save_it(tmp_path, data):
    (tmp_path / "g.CSV").write_bytes(data)
    assert np.array_equal(read(tmp_path / "g.CSV"), GAINS)


@pytest.mark.parametrize(
    "text",
    [
        ",0\n0,(1+5j)\n1,(2-6j)\n2,(3+7j)",
        "1 + 5i\n2 - 6i\n3 + 7i",
        "x;y\n1,0;5\n2,0;-6\n3,0;7",
        "1,5\n2,-6\n3,7",
        "y (m),x (m)\n5,1\n-6,2\n7,3",
    ],
)
def test_positions(tmp_path, text):
    (tmp_path / "p.csv").write_text(text)
    scene = plan({"layout.ap_positions.file": tmp_path / "p.csv"}).scenes[0]
    assert scene.layouts(np.arange(1)).ap_positions[0].tolist() == [[1, 5], [2, -6], [3, 7]]


@pytest.mark.parametrize(
    ("values", "settings"),
    [
        (10 * np.log10(GAINS), {"layout.units": "db"}),
        (-10 * np.log10(GAINS), {"layout.units": "loss_db"}),
        (10 * np.log10(GAINS / 1e-13), {"layout.units": "db_over_noise"}),
        (
            10 * np.log10(GAINS / 1e-10),
            {"layout": {"units": "db_over_noise", "reference_power_dbm": 0}},
        ),
        (GAINS.T, {"layout.axes": ["user", "ap"]}),
    ],
)
def test_units_and_axes(tmp_path, values, settings):
    np.save(tmp_path / "g.npy", values)
    scene = plan(settings | {"layout.file": tmp_path / "g.npy", "system.num_aps": 3}).scenes[0]
    assert np.allclose(scene.typical_snr[0], GAINS / 1e-13)


def with_entry(values, index, entry):
    values = values.copy()
    values[index] = entry
    return values


@pytest.mark.parametrize(
    ("section", "content", "message"),
    [
        (
            "layout",
            {"a": GAINS, "b": GAINS, "n": 3},
            r"2 candidate.*layout.variable.*a \(12, 2\), b",
        ),
        ("layout", {"a": 10 * np.log10(GAINS)}, "look like dB"),
        ("layout", {"a": -10 * np.log10(GAINS)}, "look like dB"),
        ("layout", {"a": GAINS.T}, "looks swapped"),
        ("layout", {"a": with_entry(GAINS, (4, 1), np.nan)}, "NaN or a gap at row 5, column 2"),
        ("layout", {"a": 0 * GAINS}, "strongest link"),
        ("layout", {"a": np.array([print], object)}, "never unpickled"),
        ("layout", pickle.dumps(GAINS), "is a pickle"),
        ("layout", b"\x93NUMPY\x01\x00\x40", "cannot be read"),
        ("layout", b"", "is empty"),
        ("layout", PLAIN.encode() + b"#DIV/0!,1e-12\n", "line 13: '#DIV/0!' is not a number"),
        ("layout", PLAIN.encode() + b"(1.5),1e-12\n", "line 13: .* is not a number"),
        ("layout", b"1e-12,oops\n" + PLAIN.encode(), "line 1: 'oops' is not a number"),
        ("layout", b"oops,1e-12\n" + PLAIN.encode(), "line 1: 'oops' is not a number"),
        ("layout", PLAIN.encode() + b"1e-12\n", "line 13: 1 values"),
        ("layout", b"1,5e-13\n2,5e-13\n", "decimal comma"),
        ("channels", {"H": CHANNELS[:5]}, "holds 5 realizations, fewer"),
        ("channels", {"H": CHANNELS.reshape(20, 1, 2, 48)}, "looks swapped"),
        ("channels", {"H": CHANNELS[0]}, "names 4 axes"),
        ("channels", {"H": with_entry(CHANNELS, (2, 0, 0, 1), np.inf)}, "realization 3, ap 1"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_cause_is_named(tmp_path, section, content, message):
    path = tmp_path / "data.npz"
    path.write_bytes(content) if isinstance(content, bytes) else np.savez(path, **content)
    with pytest.raises(pcmc.InputError, match=message):
        plan({f"{section}.file": path})


def test_an_oversized_array_is_refused_from_its_header(tmp_path):
    with h5py.File(tmp_path / "huge.h5", "w") as file:
        file.create_dataset("beta", (10**6, 10**6), "f8", chunks=(8, 8))
    with (tmp_path / "huge.npy").open("wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        np.lib.format.write_array_header_1_0(file, header)
    for name in ("huge.h5", "huge.npy"):
        with pytest.raises(pcmc.InputError, match="67,108,864 elements"):
            read(tmp_path / name)


@pytest.mark.slow
def test_zero_gains_are_ordinary(tmp_path):
    np.save(tmp_path / "g.npy", with_entry(with_entry(GAINS, 0, 0), (1, 1), 0))
    methods = ["fw", "svd_tight", "pilot_only", "symbol_vote", "genie"]
    rows = sweep({"layout.file": tmp_path / "g.npy", "methods": methods, "privacy.epsilon": 1e6})
    assert np.isfinite(numbers(rows)).all() and max(row["nmse"] for row in rows) < 1


@pytest.mark.slow
def test_stored_channels_are_the_ones_scored_in_any_axis_order(tmp_path):
    np.save(tmp_path / "a.npy", CHANNELS)
    np.save(tmp_path / "b.npy", CHANNELS.reshape(20, 48, 2).transpose(1, 2, 0))
    settings = {"methods": ["npfw", "pilot_only"], "system.num_rf_chains": 4}
    plain = sweep(settings | {"channels.file": tmp_path / "a.npy"})
    split = {"file": tmp_path / "b.npy", "axes": ["antenna", "user", "realization"]}
    assert np.allclose(numbers(sweep(settings | {"channels": split})), numbers(plain))
    noise_over_signal = np.mean(96 * 1e-13 / np.sum(abs(CHANNELS) ** 2, axis=(1, 2, 3)))
    assert plain[1]["nmse"] == pytest.approx(noise_over_signal, rel=0.08)


@pytest.mark.skipif(not OUTSIDE.is_dir(), reason="the published files are not here")
class TestPublishedFiles:
    workspace = OUTSIDE / "gainOverNoisedB.mat"

    def test_wrap_around_reproduces_the_workspaces_distances(self):
        aps, users = (read(self.workspace, name).ravel() for name in ("APpositions", "UEpositions"))
        side, height = read(self.workspace, "squareLength").item(), 10
        points = [np.stack([z.real, z.imag], axis=1) for z in (aps, users)]
        ours = pcmc.distances(*points, height=height, wrap=side)
        assert np.allclose(ours, read(self.workspace, "distances"), rtol=1e-4)

    @pytest.mark.parametrize(
        ("settings", "shape"),
        [
            (
                {
                    "layout": {
                        "file": workspace,
                        "variable": "gainOverNoisedB",
                        "units": "db_over_noise",
                    }
                },
                (50, 10),
            ),
            ({"layout.ap_positions.file": OUTSIDE / "APs_locations.csv"}, (64, 2)),
            (
                {
                    "channels": {
                        "file": OUTSIDE / "Channels_B_16_U_16_Ch_100.mat",
                        "axes": ["antenna", "user", "realization"],
                    }
                },
                (4, 16),
            ),
            (
                {
                    "channels": {
                        "file": OUTSIDE / "combined_phase_data.npy",
                        "axes": ["realization", "antenna", "user"],
                    },
                    "system.num_antennas": 3,
                },
                (11, 2),
            ),
        ],
    )
    @pytest.mark.slow
    def test_each_runs_through_a_sweep(self, settings, shape):
        (row,) = sweep(settings | {"methods": ["genie"]}, scenario="foundations")
        assert (row["num_aps"], row["num_users"]) == shape and row["nmse"] < 0.9
