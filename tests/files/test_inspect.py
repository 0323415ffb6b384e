"""`pcmc inspect` gives facts, asks for what a file does not say, and never guesses."""

import numpy as np
import pytest
import scipy.io
from helpers import ROOT, planned

import pcmc

FILES = ROOT / "tests/data/unnamed"


def stored(file, name):
    return scipy.io.loadmat(FILES / file)[name]


def read(settings):
    return planned({"methods": ["pilot_lmmse"], "realizations": 1} | settings).scenes[0].files


@pytest.mark.parametrize(
    "file",
    [
        *("antenna_ap_user.mat", "miso.mat", "training_set.mat", "covariances.mat"),
        *("pilots_named_x.mat", "one_site.mat", "interleaved.txt"),
    ],
)
def test_an_array_without_names_gets_one_line_of_questions_and_no_command(inspected, file):
    text, readings = inspected(FILES / file)
    assert not readings
    assert all(x in text.splitlines()[-1] for x in ("--as", "--aps", "--antennas", "--users"))


def test_the_facts_are_shape_type_range_names_and_units(inspected, tmp_path):
    assert "(1, 6); float64 from 0 to 240" in inspected(FILES / "one_site.mat")[0]
    assert (
        "(30, 12); float64 from -0.00203 to 0.00194; axes stop, receiver"
        in (inspected(FILES / "bench.nc")[0])
    )
    np.save(tmp_path / "h.npy", np.array([3 + 4j, np.nan, 12j], np.complex64))
    facts = "complex64, with magnitudes from 5 to 12, and 1 not finite"
    assert facts in inspected(tmp_path / "h.npy")[0]


@pytest.mark.parametrize(
    ("file", "name", "sizes", "as_read"),
    [
        ("antenna_ap_user.mat", "G", (3, 16, 10), lambda x: x.swapaxes(0, 1)[None]),
        ("miso.mat", "H", (1, 32, 3), lambda x: x[None]),
        ("training_set.mat", "H", (1, 16, 3), lambda x: x),
    ],
)
def test_the_sizes_give_the_one_command(inspected, file, name, sizes, as_read):
    flags = "--as channels --aps {} --antennas {} --users {}".format(*sizes)
    text, (files,) = inspected(FILES / file, flags)
    assert np.array_equal(files.channels, as_read(stored(file, name)))
    assert "warning" not in text


def test_too_few_answers_get_a_further_question_and_wrong_ones_an_error(inspected, capsys):
    text, readings = inspected(FILES / "antenna_ap_user.mat", "--as channels")
    assert not readings and text.endswith("--aps, --antennas, --users\n")
    for file, flags, cause in (
        ("miso.mat", "--as channels --users 7", "fits --as channels --users 7"),
        ("miso.mat", "--aps 0", "1 or more"),
        ("interleaved.txt", "--as channels", "save channels as complex"),
        ("one_site.mat", "--as positions", "set layout.ap_positions.columns"),
        ("lfs_pointer.mat", "", "is a Git LFS pointer"),
    ):
        with pytest.raises(SystemExit):
            inspected(FILES / file, flags)
        assert cause in capsys.readouterr().err


@pytest.mark.slow
def test_pilots_correlation_indices_and_clusters_get_their_commands(inspected, tmp_path):
    (files,) = inspected(FILES / "pilots_named_x.mat", "--as pilot_sequences --users 40")[1]
    assert np.array_equal(files.sequences, stored("pilots_named_x.mat", "X").T)
    assert len(inspected(FILES / "covariances.mat", "--as correlation")[1]) == 2
    (files,) = inspected(FILES / "covariances.mat", "--as correlation --aps 12")[1]
    assert files.correlation.shape == (1, 12, 4, 2, 2)
    (files,) = inspected(FILES / "more_users_than_aps.mat", "--as pilots --users 9")[1]
    assert np.array_equal(files.pilots, stored("more_users_than_aps.mat", "pilotIndex").T - 1)
    np.save(tmp_path / "d.npy", serving := np.arange(12).reshape(4, 3) % 2 == 0)
    (files,) = inspected(tmp_path / "d.npy", "--as clusters")[1]
    assert np.array_equal(files.clusters[0], serving)


def test_r_settles_the_axes_of_a_workspace_with_more_users_than_aps(inspected):
    (files,) = inspected(FILES / "more_users_than_aps.mat")[1]
    decibels = stored("more_users_than_aps.mat", "gainOverNoisedB")
    assert np.allclose(10 * np.log10(files.gains), decibels.transpose(2, 0, 1))


def test_a_small_room_stays_in_metres(inspected):
    text, (aps, users) = inspected(FILES / "bench.nc")
    assert "km" not in text and "assuming metres" in text
    assert np.array_equal(aps.aps, users.users) and 1 < np.ptp(aps.aps) < 4


def test_a_stated_unit_beats_a_header_in_degrees(tmp_path):
    file = FILES / "projected.csv"
    metres = np.loadtxt(file, delimiter=",", skiprows=1)
    with pytest.raises(pcmc.InputError, match=r"state their unit in layout\.user_positions\.units"):
        read({"layout.user_positions.file": file})
    assert np.array_equal(
        read({"layout.user_positions": {"file": file, "units": "m"}}).users, metres
    )
    np.savetxt(
        tmp_path / "a.csv", metres[:, ::-1], delimiter=",", header="lat_km,lon_m", comments=""
    )
    assert np.allclose(
        read({"layout.user_positions.file": tmp_path / "a.csv"}).users, metres * [1, 1e3]
    )


@pytest.mark.parametrize("key", ["layout.file", "layout.variable", "output_dir", "title"])
def test_a_nul_in_a_name_is_named(key):
    with pytest.raises(pcmc.InputError, match=rf"{key}='a\\x00b' holds a NUL"):
        read({key: "a\0b"})


def test_a_nul_in_a_header_is_named(tmp_path):
    (tmp_path / "g.csv").write_bytes(b"# gains\nue1,ue\x002\n1e-9,2e-9\n3e-9,4e-9\n")
    with pytest.raises(pcmc.InputError, match="line 2: a NUL"):
        read({"layout.file": tmp_path / "g.csv"})


def test_a_length_in_a_name_does_not_make_degrees_into_metres(tmp_path):
    sites = {"lat": [50.0, 50.0, 50.01], "lon": [8.0, 8.01, 8.0], "height_m": [10.0, 12, 14]}
    scipy.io.savemat(tmp_path / "sites.mat", sites)
    aps = read({"layout.ap_positions.file": tmp_path / "sites.mat"}).aps
    # A hundredth of a degree of latitude.
    assert aps[2, 1] - aps[0, 1] == pytest.approx(1112, abs=2)


def test_positions_beside_a_column_of_words_get_the_command_for_their_owners_count(
    inspected, tmp_path
):
    (file := tmp_path / "p.csv").write_text("x,y,serving_bs\n0,5,1\n100,50,2A\n30,200,3\n")
    assert len(inspected(file)[1]) == 1
    (files,) = inspected(file, "--as positions --users 3")[1]
    assert files.users.tolist() == [[0, 5], [100, 50], [30, 200]]


def test_a_unit_alone_or_many_axes_settle_nothing(inspected, tmp_path):
    rng = np.random.default_rng(0)
    np.savez(tmp_path / "r.npz", NMSE_dB=-30 * rng.random((6, 3)))
    assert not inspected(tmp_path / "r.npz")[1]
    np.save(tmp_path / "h.npy", rng.normal(size=(5, 6, 4, 3, 2, 7)) * (1 + 1j))
    text, readings = inspected(tmp_path / "h.npy", "--as channels")
    assert not readings and "Add what else you know" in text


def test_a_usual_name_that_does_not_fit_hides_no_other_array(inspected, tmp_path):
    channel = stored("miso.mat", "H")
    np.savez(tmp_path / "h.npz", a=np.arange(7.0), G=channel)
    (files,) = inspected(tmp_path / "h.npz", "--as channels --aps 1 --antennas 32 --users 3")[1]
    assert np.array_equal(files.channels, channel[None])


def test_the_books_gains_keep_their_order_without_r(inspected, tmp_path):
    decibels = stored("more_users_than_aps.mat", "gainOverNoisedB")
    scipy.io.savemat(tmp_path / "g.mat", {"gainOverNoisedB": decibels})
    (files,) = inspected(tmp_path / "g.mat")[1]
    assert np.allclose(10 * np.log10(files.gains), decibels.transpose(2, 0, 1))


def test_orthogonal_pilots_in_columns_get_a_warning(tmp_path):
    np.save(tmp_path / "p.npy", np.fft.fft(np.eye(8))[:, :4])
    files = read({"layout.pilot_sequences.file": tmp_path / "p.npy"})
    assert "axes=[slot,pilot]" in " ".join(map(str, files.notices))
