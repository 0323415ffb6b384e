import re
import shutil

import numpy as np
import pytest
import scipy.io
from helpers import Scaled, command, sweep
from scipy import stats

import pcmc
from pcmc.core.statistics.pairing import paired, paired_shares
from pcmc.files.writing import write_arrays

METHODS = ["pilot_only", "pilot_lmmse"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("results")
    settings = {"methods": METHODS, "layout.count": 5, "realizations": 30, "output_dir": folder}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("pcmc.pipeline.sweep.draw_figures", lambda *_: [])
        sweep(settings | {"sweep": {"axis": "system.power_dbm", "values": [10, 30]}})
    return folder


def test_scores_are_found_by_any_name_of_their_point(folder):
    results = pcmc.load(str(folder))
    for point in ({"sweep_value": 30}, {"power_dbm": 30}, {"system.power_dbm": 30}):
        scores = results.scores("pilot_lmmse", "ser", **point)
        assert len(scores) == 30 and scores.mean() == pytest.approx(results.rows[3]["ser"])
    assert results.to_pandas().shape[0] == 4 and results.rates == results.downlink == []
    for point, message in (({}, "has 2 points"), ({"power_dbm": 5}, "choose from 10.0, 30.0")):
        with pytest.raises(pcmc.InputError, match=message):
            results.scores("pilot_lmmse", **point)


def test_compare_is_scipys_paired_test_over_layouts(folder, capsys):
    results = pcmc.load(folder)
    pair = results.compare(*METHODS)[1]
    means = (
        results.scores(x, "nmse_per_ap", power_dbm=30).reshape(6, 5).mean(0, float) for x in METHODS
    )
    theirs = stats.ttest_rel(*means)
    assert pair["p_value"] == pytest.approx(theirs.pvalue) and pair["sweep_value"] == 30
    limits = pair["difference_lo"], pair["difference_hi"]
    assert limits == pytest.approx(tuple(theirs.confidence_interval()))
    command("compare", folder, *METHODS)
    assert "5 layouts" in capsys.readouterr().out


@pytest.mark.parametrize(("layouts", "subcarriers"), [(1, 1), (10, 1), (1, 10)])
def test_the_paired_interval_covers_and_rarely_alarms(layouts, subcarriers):
    rng, index, covered, alarms = np.random.default_rng(0), np.arange(200), [], []
    unit = index % layouts if layouts > 1 else index // subcarriers
    for _ in range(600):
        shared, noise = rng.lognormal(size=200), rng.normal(size=200)[unit] + rng.normal(size=200)
        found = paired(shared + 0.3 + noise, shared, layouts, subcarriers)
        covered.append(found.difference_lo < 0.3 < found.difference_hi)
        alarms.append(paired(shared + noise, shared, layouts, subcarriers).p_value < 0.05)
    assert 0.925 < np.mean(covered) < 0.975 and 0.025 < np.mean(alarms) < 0.075


def test_a_changed_estimator_never_gives_its_stale_scores(tmp_path, no_figures):
    for factor in (1.0, 0.0):
        sweep({"methods": ["own"], "output_dir": tmp_path}, estimators={"own": Scaled(factor)})
    assert np.allclose(pcmc.load(tmp_path).scores("own"), 1)


def test_export_has_the_rows_the_scores_and_the_layouts(folder, tmp_path):
    for name in ("out.mat", "out.npz"):
        command("export", folder, "--output", tmp_path / name)
    matlab = scipy.io.loadmat(tmp_path / "out.mat", squeeze_me=True)
    expected = pcmc.sampler(
        pcmc.load(folder).config | {"system.power_dbm": 30, "sweep": {"axis": None, "values": []}}
    )
    for arrays in (matlab, np.load(tmp_path / "out.npz")):
        assert list(arrays["rows_method"]) == 2 * METHODS
        assert arrays["scores_4_nmse"].mean() == pytest.approx(arrays["rows_nmse"][3])
        gains = arrays[f"layouts_{arrays['rows_layouts'][3]}_gains"]
        assert np.allclose(gains[2], expected.realization(7).gains, rtol=1e-5)
    with pytest.raises(SystemExit, match="2"):
        command("export", folder, "--output", tmp_path / "out.mat")


def test_a_folder_without_its_store_still_gives_its_rows(folder, tmp_path):
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.sqlite"))
    results = pcmc.load(tmp_path)
    with pytest.raises(pcmc.InputError, match=r"no progress\.sqlite"):
        results.scores("pilot_only", power_dbm=10)
    assert results.rows == pcmc.load(folder).rows


def test_export_leaves_out_the_gains_of_a_file_that_has_changed(tmp_path, no_figures, capsys):
    files = [str(tmp_path / name) for name in ("a.npy", "b.npy")]
    for file, gain in zip(files, (1e-12, 2e-12), strict=True):
        np.save(file, np.full((12, 2), gain))
    sweep({"methods": ["pilot_only"], "sweep.grid": {"layout.file": files}, "output_dir": tmp_path})
    command("export", tmp_path, tmp_path / "before.npz")
    assert np.allclose(np.load(tmp_path / "before.npz")["layouts_2_gains"], 20)
    np.save(files[1], np.full((12, 2), 5e-12))
    command("export", tmp_path, tmp_path / "after.npz")
    assert "layouts_2_gains" not in np.load(tmp_path / "after.npz")
    assert "input files have changed" in capsys.readouterr().out


def test_any_key_gets_a_name_that_matlab_takes(tmp_path):
    names = ["rows_m_α", "rows_m_alpha", "rows_增益", "x" * 70 + "_lo", "x" * 71 + "_lo"]
    write_arrays(tmp_path / "out.mat", {name: np.array([n]) for n, name in enumerate(names)})
    stored = {k: x.item() for k, x in scipy.io.loadmat(tmp_path / "out.mat").items() if k[0] != "_"}
    assert sorted(stored.values()) == [0, 1, 2, 3, 4] and stored["rows_m_alpha"] == 0
    assert all(re.fullmatch(r"[A-Za-z]\w{,62}", name, re.ASCII) for name in stored)


def test_sides_that_name_different_keys_are_refused(folder):
    with pytest.raises(pcmc.InputError, match=r"only one side gives system\.power_dbm"):
        pcmc.load(folder).compare("pilot_lmmse", {"power_dbm": 30})


@pytest.mark.parametrize(
    ("rate", "other", "blocks"), [(5e-4, 0, 20), (2e-2, 1e-2, 20), (0.2, 0.2, 200)]
)
def test_the_difference_of_error_rates_is_covered_and_its_p_agrees(rate, other, blocks):
    rng, covered, widths = np.random.default_rng(0), [], []
    for _ in range(200):
        weights = rng.lognormal(-0.125, 0.5, blocks)
        first, second = (rng.binomial(60, np.minimum(x * weights, 1)) / 60 for x in (rate, other))
        found = paired_shares(first, second, 1, 1)
        covered.append(found.difference_lo <= rate - other <= found.difference_hi)
        assert (found.p_value < 0.05) == (found.difference_lo * found.difference_hi > 0)
        student = paired(first, second, 1, 1)
        if np.count_nonzero(first - second) >= 10:
            widths.append(np.diff(found[1:3]) / np.diff(student[1:3]))
    assert np.mean(covered) >= 0.93 and all(width < 1.5 for width in widths)


def test_two_error_free_rows_may_still_differ():
    _, low, high, p, _ = paired_shares(np.zeros(1000), np.zeros(1000), 1, 1)
    assert -low == high == pytest.approx(1 - 0.025 ** (1 / 1000), rel=0.01) and p == 1
