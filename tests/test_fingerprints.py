import threading

import pytest
from helpers import python

from pcmc.fingerprints import object_digest

MODULE = """
import dataclasses, functools, typing, jax, jax.numpy as jnp, numpy as np, pcmc
from pcmc import nmse
WEIGHTS = {"w": np.arange(3.0), "key": jax.random.key(4), "names": {"a", "b", "c"}}

class Pair(typing.NamedTuple):
    left: float = 5.0

@jax.jit
def helper(x):
    return jnp.tanh(x) + 7 + nmse(x, x)

@dataclasses.dataclass
class Net:
    depth: int = 8
    def __call__(self, x):
        return [helper(x) * WEIGHTS["w"] * Pair().left for _ in range(self.depth)]

target = functools.partial(jax.vmap(Net()), 9)
"""


def digest_of(source):
    scope = {"__name__": "edited"}
    exec("import sys, types; sys.modules['edited'] = types.ModuleType('edited')", {})
    exec(source, scope)
    return object_digest(scope["target"])


@pytest.mark.parametrize("edit", ["3.0", "key(4", "5.0", "+ 7", "= 8", ", 9"])
def test_any_edit_within_reach_changes_the_digest(edit):
    assert MODULE.count(edit) == 1
    edited = MODULE.replace(edit, edit + "1")
    assert (
        None is not digest_of(MODULE) == digest_of("# A comment.\n" + MODULE) != digest_of(edited)
    )


@pytest.mark.process
@pytest.mark.slow
def test_the_digest_is_the_same_in_every_process(tmp_path):
    (tmp_path / "mine.py").write_text(MODULE)
    script = "import mine, pcmc.fingerprints as f; print(f.object_digest(mine.target))"
    first, second = (python("-c", script, cwd=tmp_path, env={"PYTHONHASHSEED": x}) for x in "12")
    assert first == second != "None\n"


def test_what_cannot_be_described_has_no_digest():
    lock = threading.Lock()
    assert object_digest(lambda: lock) is None


def test_an_optional_import_leaves_a_traced_function_its_digest():
    assert digest_of("def target():\n try: import not_installed\n except ImportError: pass")


def test_untraced_code_that_reads_a_file_under_another_name_has_no_digest():
    exec("from numpy import loadtxt as table\ntarget = lambda: table('a')", scope := {})
    assert object_digest(scope["target"]) and not object_digest(scope["target"], is_traced=False)
