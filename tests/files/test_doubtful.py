"""Files that could mean two things are refused or announced."""

import shutil

import numpy as np
import pytest
from helpers import INPUTS, ROOT, command, from_overrides, planned

import pcmc
from pcmc.config.overrides import quoted_if_needed
from pcmc.files import arrays
from pcmc.files.containers.stored import in_memory
from pcmc.plan.notices import opening_notices

DOUBTFUL = ROOT / "tests/data/doubtful"
QUICK = {"methods": ["pilot_only"], "realizations": 8}


def sources(settings):
    return planned(QUICK | settings).scenes[0].files


@pytest.mark.parametrize(
    ("file", "shape"),
    [("ofdm_4ap_3ue_one_batch.npy", (8, 4, 4, 3)), ("ofdm_7axes.npy", (32, 1, 8, 2))],
)
def test_sionnas_axes_are_asked_for_and_then_read(inspected, file, shape):
    with pytest.raises(pcmc.InputError, match=r"channels\.axes=sionna"):
        sources({"channels.file": DOUBTFUL / file})
    _, (files,) = inspected(
        DOUBTFUL / file, "--as channels --aps {} --antennas {} --users {}".format(*shape[1:])
    )
    expected = np.einsum("bmnkasf->bsfmnka", np.load(DOUBTFUL / file)).reshape(shape)
    assert np.array_equal(files.channels, expected)
    assert files.subcarriers == shape[0]


def test_dropping_an_axis_that_is_not_trailing_is_announced(tmp_path):
    channels = np.load(INPUTS / "H_ok.npy")
    for values, announced in ((channels[None], True), (channels[..., None], False)):
        np.save(tmp_path / "h.npy", values)
        notices = sources({"channels.file": tmp_path / "h.npy"}).notices
        assert any("axis 1 of length 1 was dropped" in x.text for x in notices) == announced


@pytest.mark.parametrize("file", ["sites_ground_elevation.csv", "sites_blank_elevation.csv"])
def test_an_elevation_is_not_a_mast(file):
    read = sources({"layout.ap_positions.file": DOUBTFUL / file})
    assert len(read.aps) == 6 and read.heights is None and "'elevation'" in read.notices[1].text


@pytest.mark.parametrize(
    "path", [DOUBTFUL / "far_distance_and_loss.mat", INPUTS / "distance_and_loss.mat"]
)
def test_distances_are_not_a_user(inspected, path):
    with pytest.raises(pcmc.InputError, match=r"layout.columns=\[2\] and layout.units=loss_db"):
        sources({"layout.file": path})
    assert inspected(path, "--as gains --users 1")[1][0].gains.shape[2] == 1


@pytest.mark.slow
def test_positions_are_read_as_whose_they_are_said_to_be(inspected):
    (masts,) = inspected(DOUBTFUL / "tx_locs.mat", "--as positions")[1]
    assert masts.heights.tolist() == [25, 20, 30, 22, 24]
    aps, users = inspected(DOUBTFUL / "users_site_a.csv", "--as positions")[1]
    assert np.array_equal(users.users, aps.aps) and len(users.users) == 3
    (users,) = inspected(DOUBTFUL / "users_site_a.csv", "--as positions --users 3")[1]
    assert users.aps is None
    assert "they stand at 3 places" in inspected(DOUBTFUL / "sectors.csv")[0]
    points = inspected(DOUBTFUL / "sites.geojson")[1][0].aps
    assert len(points) == 4 and np.allclose(points[1] - points[0], [219.3, 110.6], atol=0.1)


def test_hosts_are_the_antennas_of_so_many_aps(inspected):
    assert not inspected(DOUBTFUL / "csi_hosts.nc")[1]
    (files,) = inspected(DOUBTFUL / "csi_hosts.nc", "--as channels --aps 2 --antennas 4")[1]
    assert files.channels.shape == (11, 2, 4, 1)


def test_too_many_rows_are_sampled(inspected):
    text, (aps, _) = inspected(DOUBTFUL / "long_track.npy", "--as positions")
    assert "sample=100" in text and len(aps.aps) == 100


def test_a_padded_title_is_skipped_and_an_empty_row_is_not(tmp_path):
    gains = sources({"layout.file": DOUBTFUL / "padded_title.csv"}).gains
    assert gains.shape == (1, 4, 3) and gains[0, 0, 0] == pytest.approx(
        10**-10.15, rel=1e-12, abs=0
    )
    (tmp_path / "gap.csv").write_text("site,a_db,b_db\nA,,\nB,-90,-91\nC,-92,-93\n")
    with pytest.raises(pcmc.InputError, match="a gap at row 1"):
        sources({"layout.file": tmp_path / "gap.csv"})


def test_work_grows_in_proportion_to_the_arrays():
    class Counting(dict):
        visits = 0

        def __iter__(self):
            Counting.visits += len(self)
            return super().__iter__()

    listing = Counting({f"runs.{n}.a": in_memory(np.ones((3, 2))) for n in range(500)})
    assert arrays.choose(listing, "runs.7.a", "file", arrays.ArraySpec("layout")) == "runs.7.a"
    assert Counting.visits < 20 * len(listing)


@pytest.mark.parametrize("name", ["增益.csv", "my gains (2).csv", "[a].csv", "a=b.csv", "a,b.csv"])
def test_any_file_name_passes_the_command_line(tmp_path, monkeypatch, inspected, name):
    monkeypatch.chdir(tmp_path)
    shutil.copy(DOUBTFUL / "gains.csv", name)
    assert from_overrides([quoted_if_needed(f"layout.file={name}")]).layout.file == name
    assert inspected(name)[1][0].gains.shape == (1, 8, 3)


def test_a_recording_without_a_mask_is_all_observed(tmp_path, capsys):
    file = DOUBTFUL / "recording_no_mask.npz"
    command("inspect", file)
    assert "pcmc estimate" in capsys.readouterr().out
    command("estimate", file, "--method", "pilot_only", "--output", tmp_path / "out.npz")
    assert "every sample counts as observed" in capsys.readouterr().out
    stored = np.load(file)
    expected = stored["y"][..., :2] @ np.linalg.pinv(stored["pilots"])
    assert np.allclose(np.load(tmp_path / "out.npz")["channel"], expected, atol=0)


def test_an_unheard_user_is_named():
    plan = planned(QUICK | {"layout.file": DOUBTFUL / "user_no_path.csv"})
    assert any("no AP hears user 3" in x.text for x in opening_notices(plan))


def test_sites_on_several_continents_are_refused(tmp_path):
    (tmp_path / "world.csv").write_text("lat,lon\n52.5,13.4\n40.7,-74.0\n35.7,139.7\n")
    with pytest.raises(pcmc.InputError, match=r"[\d,]+ km from the centre"):
        sources({"layout.ap_positions.file": tmp_path / "world.csv"})
