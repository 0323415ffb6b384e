import contextlib
import shutil
import sqlite3
from pathlib import PurePosixPath, PureWindowsPath

import numpy as np
import pytest
from helpers import ROOT, SMALL, command, contents, numbers, python, sweep, table

import pcmc
from pcmc.engine.runner import Runner
from pcmc.files.writing import npz_bytes
from pcmc.formats import read_results
from pcmc.measurements.registry import config_schema
from pcmc.methods.registry import METHODS
from pcmc.results.merging import join_runs
from pcmc.results.store import _arrays_in, refuse_other_experiment, sqlite_uri

BASE = SMALL | {"methods": ["svd", "npsvd"], "realizations": 10}


def plain(row):
    """A user's rate before its bias is taken off, as formats up to 3 have it."""
    return row["se"] + row.get("se_bias", 0)


@pytest.fixture
def run(tmp_path, capsys, no_figures):
    """Runs into one folder, and gives the rows and how many realizations were computed."""

    def run(settings, epsilons=(1, 1e4)):
        values = {"axis": "privacy.epsilon", "values": epsilons}
        rows = pcmc.run_sweep(BASE | {"sweep": values, "output_dir": tmp_path} | settings)
        return rows, int(capsys.readouterr().out.partition("computed ")[2].split()[0])

    return run


def test_only_what_is_new_is_computed(run, tmp_path):
    first, computed = run({})
    assert computed == 30  # npsvd does not depend on ε.
    assert run({"batch_size": 3}) == (first, 0)
    assert run({}, (1, 10, 1e4))[1] == 10
    assert run({"methods": ["pilot_only", "svd"]})[1] == 10
    grown, computed = run({"realizations": 20})
    assert computed == 30
    fresh = sweep(
        {"methods": ["svd", "npsvd"], "sweep": {"axis": "privacy.epsilon", "values": [1, 1e4]}}
    )
    assert np.allclose(numbers(grown), numbers(fresh), rtol=1e-9)
    assert read_results(tmp_path).rows == grown
    assert run({})[1] == 0 and np.allclose(numbers(table(tmp_path)), numbers(first), rtol=1e-9)


@pytest.mark.parametrize(
    ("change", "reason"),
    [({"seed": 1}, "seed is 0 there and 1 here"), ({"privacy.delta": 0.01}, "privacy.delta")],
)
def test_another_experiment_is_refused_and_the_folder_is_untouched(run, tmp_path, change, reason):
    run({})
    before = contents(tmp_path)
    with pytest.raises(pcmc.InputError, match=f"different experiment.*{reason}"):
        run(change)
    assert contents(tmp_path) == before


def test_a_file_is_known_by_its_numbers_not_its_name(run, tmp_path):
    gains = np.full((12, 2), 1e-12)
    np.save(tmp_path / "a.npy", gains)
    np.savetxt(tmp_path / "b.csv", gains, delimiter=",")
    run({"layout.file": tmp_path / "a.npy"})
    assert run({"layout.file": tmp_path / "b.csv"})[1] == 0
    np.save(tmp_path / "a.npy", 2 * gains)
    with pytest.raises(pcmc.InputError, match="input files differ"):
        run({"layout.file": tmp_path / "a.npy"})


@pytest.mark.parametrize(
    ("name", "reason"), [("results.csv", "no progress.sqlite"), ("progress.sqlite", "damaged")]
)
def test_foreign_files_are_left_alone(run, tmp_path, name, reason):
    (tmp_path / name).write_text("somebody's work " * 50)
    before = contents(tmp_path)
    with pytest.raises(pcmc.InputError, match=reason):
        run({})
    assert contents(tmp_path) == before


def flipped(content, place):
    return content[:place] + bytes([content[place] ^ 0x81]) + content[place + 1 :]


def damage(folder, table, column, place):
    """Flips one byte of a column, in every row."""
    with contextlib.closing(sqlite3.connect(folder / "progress.sqlite")) as database, database:
        database.create_function("flipped", 2, flipped)
        value = f"flipped(CAST({column} AS BLOB), {place})"
        value = value if column == "npz" else f"CAST({value} AS TEXT)"
        database.execute(f"UPDATE {table} SET {column} = {value}")


def test_no_flipped_byte_changes_stored_arrays_in_silence(tmp_path):
    arrays = {"nmse": np.arange(1100, dtype=np.float32), "ser": np.ones(3)}
    blob = npz_bytes(arrays)
    for place in [*range(250), *range(len(blob) - 400, len(blob))]:
        with contextlib.suppress(pcmc.InputError):
            np.testing.assert_equal(_arrays_in(flipped(blob, place), tmp_path), arrays)


@pytest.mark.parametrize(
    "part",
    [
        ("scores", "npz", 200),
        ("sums", "npz", 200),
        ("cells", "setting", 0),
        ("experiment", "identity", 0),
    ],
)
def test_a_damaged_store_is_not_continued(run, tmp_path, part):
    shutil.copytree(ROOT / "tests/formats/5", tmp_path, dirs_exist_ok=True)
    damage(tmp_path, *part)
    before, config = contents(tmp_path), pcmc.load(tmp_path).config
    with pytest.raises(pcmc.InputError, match=r"progress.sqlite is damaged.*another output_dir"):
        run({key: config[key] for key in ("methods", "rate", "downlink")})
    assert contents(tmp_path) == before


def test_every_reader_names_a_damaged_store(tmp_path, capsys):
    shutil.copytree(ROOT / "tests/formats/4", tmp_path, dirs_exist_ok=True)
    damage(tmp_path, "scores", "npz", 200)
    with pytest.raises(pcmc.InputError, match="is damaged"):
        pcmc.load(tmp_path).scores("svd", sweep_value=1)
    for name, *rest in (["compare", "svd", "npsvd"], ["export"], ["merge"]):
        with pytest.raises(SystemExit, match="2"):
            command(name, tmp_path, *rest)
        assert f"{tmp_path / 'progress.sqlite'} is damaged" in capsys.readouterr().err


def test_a_newer_format_is_refused(run, tmp_path):
    run({})
    with contextlib.closing(sqlite3.connect(tmp_path / "progress.sqlite")) as database:
        database.execute("PRAGMA user_version = 99")
    (tmp_path / "run.json").write_text('{"format_version": 99}')
    for attempt in (lambda: run({}), lambda: read_results(tmp_path)):
        with pytest.raises(pcmc.InputError, match="upgrade pcmc"):
            attempt()


@pytest.mark.parametrize("version", [1, 2, 3, 4, 5])
@pytest.mark.slow
def test_a_folder_of_each_format_opens_and_continues(run, tmp_path, version):
    shutil.copytree(ROOT / f"tests/formats/{version}", tmp_path, dirs_exist_ok=True)
    stored = pcmc.load(tmp_path)
    for row in stored.rows:
        scores = stored.scores(row["method"], sweep_value=row["sweep_value"])
        assert len(scores) == 10 and scores.mean() == pytest.approx(row["nmse"])
    command("plot", tmp_path, "--style", "ieee")
    assert (tmp_path / "nmse_ieee.pdf").read_bytes().startswith(b"%PDF")
    kept_keys = stored.config.keys() & {"methods", "rate", "downlink"}
    rows, computed = run({key: stored.config[key] for key in kept_keys})
    kept = [a["revision"] == b["revision"] for a, b in zip(rows, stored.rows, strict=True)]
    assert computed == 10 * kept.count(False) and sum(kept) >= 4
    now, then = numbers(rows)[kept], numbers(stored.rows)[kept]
    # The upper limits now allow for a heavy tail, and for rare bad blocks.
    assert (now[:, 3] >= then[:, 3] * (1 - 1e-9)).all()
    assert np.allclose(np.delete(now, [3, 6], 1), np.delete(then, [3, 6], 1), rtol=1e-9)
    rates = [[plain(row) for row in x.rates + x.downlink] for x in (stored, pcmc.load(tmp_path))]
    assert np.allclose(*rates, rtol=1e-6) and bool(rates[0]) == (version > 1)


def test_a_folder_with_an_attack_opens_and_continues(tmp_path, monkeypatch, no_figures):
    shutil.copytree(ROOT / "tests/formats/4_attack", tmp_path, dirs_exist_ok=True)
    stored = pcmc.load(tmp_path)
    monkeypatch.delattr(Runner, "run")
    (row,) = pcmc.run_sweep(stored.config | {"output_dir": tmp_path}, quiet=True)
    assert row["location_error_sent_m"] == pytest.approx(stored.rows[0]["location_error_sent_m"])
    then, now = (each.tables["attackers"] for each in (stored, pcmc.load(tmp_path)))
    assert [x["reported"] for x in now] == [x["reported"] for x in then] and len(then) == 10


def test_format_2_sums_of_every_link_serve_for_the_served_links(tmp_path, monkeypatch, no_figures):
    shutil.copytree(ROOT / "tests/formats/2_clusters", tmp_path, dirs_exist_ok=True)
    # The run reads its own gains.csv: the last bit of drawn gains depends on the version of JAX.
    monkeypatch.chdir(tmp_path)
    stored = pcmc.load(tmp_path)
    monkeypatch.delattr(Runner, "total")
    pcmc.run_sweep(stored.config | {"output_dir": tmp_path}, quiet=True)
    then, now = ([plain(row) for row in each.rates] for each in (stored, pcmc.load(tmp_path)))
    assert len(then) == 24 and np.allclose(now, then, rtol=1e-6)


def test_a_revised_method_is_computed_again_and_the_old_scores_are_kept(
    run, tmp_path, monkeypatch, capsys
):
    first, _ = run({})
    shutil.copytree(tmp_path, tmp_path / "old")
    with monkeypatch.context() as patch:
        revised = METHODS["npsvd"].traits._replace(changes=("a sign was wrong",))
        patch.setattr(METHODS["npsvd"], "traits", revised)
        values = {"axis": "privacy.epsilon", "values": [1, 1e4]}
        rows = pcmc.run_sweep(BASE | {"sweep": values, "output_dir": tmp_path})
        output = capsys.readouterr().out
        (line,) = (line for line in output.splitlines() if "computing again" in line)
        assert line.endswith(": npsvd (a sign was wrong)") and "computed 10 new" in output
        assert [row["revision"] for row in rows] == [1, 2, 1, 2]
        assert run({})[1] == 0
        with pytest.raises(pcmc.InputError, match="different revisions of npsvd"):
            join_runs([read_results(tmp_path), read_results(tmp_path / "old")], config_schema())
        newest = pcmc.load(tmp_path).scores("npsvd", sweep_value=1)
        assert newest.mean() == pytest.approx(rows[1]["nmse"])
    assert run({}) == (first, 0)


KILLED = """
import os, sqlite3, sys
database = sqlite3.connect(sys.argv[1], isolation_level=None)
database.executescript("PRAGMA cache_size = 1; BEGIN; UPDATE scores SET npz = zeroblob(1e6)")
os._exit(0)
"""


@pytest.mark.parametrize("may_write", [True, False])
def test_a_store_is_read_after_a_kill_during_a_commit(tmp_path, monkeypatch, may_write):
    shutil.copytree(ROOT / "tests/formats/3", tmp_path, dirs_exist_ok=True)
    expected = pcmc.load(tmp_path).scores("svd", sweep_value=1)
    python("-c", KILLED, tmp_path / "progress.sqlite")
    killed = contents(tmp_path)
    assert "progress.sqlite-journal" in killed
    monkeypatch.setattr("os.access", lambda *_: may_write)
    assert np.array_equal(pcmc.load(tmp_path).scores("svd", sweep_value=1), expected)
    refuse_other_experiment(str(tmp_path), read_results(tmp_path).record["identity"])
    assert may_write or contents(tmp_path) == killed


@pytest.mark.parametrize(
    ("path", "uri"),
    [
        (PureWindowsPath(r"\\host\share\a b"), "file:////host/share/a%20b"),
        (PureWindowsPath(r"C:\runs"), "file:///C:/runs"),
        (PurePosixPath("/runs/#1?"), "file:///runs/%231%3F"),
    ],
)
def test_a_stores_address_has_no_host(path, uri):
    assert sqlite_uri(path) == uri
