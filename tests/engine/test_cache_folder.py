import os

import pytest
from helpers import SMALL_ARGUMENTS, python

from pcmc.engine.cache_folder import prune, writable_by_others


def run(cache, output, **variables):
    job = [*SMALL_ARGUMENTS, "methods=[pilot_only]", "realizations=4", f"output_dir={output}"]
    return python(
        "-m", "pcmc.sweep", *job, env={"JAX_COMPILATION_CACHE_DIR": str(cache)} | variables
    )


def test_the_entries_unused_the_longest_go_and_other_programs_stay(tmp_path):
    for time, name in enumerate(["theirs", "pcmc-old", "pcmc-newer", "pcmc-newest"]):
        (tmp_path / name).write_bytes(bytes(10))
        os.utime(tmp_path / name, (time, time))
    prune(tmp_path, ("pcmc-",), most_bytes=25)
    assert sorted(os.listdir(tmp_path)) == ["pcmc-newer", "pcmc-newest", "theirs"]


@pytest.mark.parametrize(
    ("outer", "inner", "exposed"),
    [(0o755, 0o755, None), (0o1777, 0o700, None), (0o777, 0o700, "a"), (0o700, 0o1777, "a/b")],
)
def test_a_folder_is_exposed_by_itself_or_by_one_above(tmp_path, outer, inner, exposed):
    (tmp_path / "a/b").mkdir(parents=True)
    (tmp_path / "a/b").chmod(inner)
    (tmp_path / "a").chmod(outer)
    assert writable_by_others(tmp_path / "a/b") == (exposed and tmp_path / exposed)


@pytest.mark.process
@pytest.mark.slow
@pytest.mark.exhaustive
def test_a_cut_entry_is_replaced_and_an_exposed_folder_is_not_used(tmp_path):
    cache = tmp_path / "cache"
    run(cache, tmp_path / "a", JAX_USE_SHARDY_PARTITIONER="false")
    entry = max(cache.glob("*-cache"), key=lambda path: path.stat().st_size)
    entry.write_bytes(entry.read_bytes()[:100])
    run(cache, tmp_path / "b", JAX_USE_SHARDY_PARTITIONER="false")
    assert entry.stat().st_size > 1000
    entry.unlink()
    cache.chmod(0o777)
    assert f"others can write to {cache}" in run(cache, tmp_path / "c") and not entry.exists()
