"""A speed ratio means something only if both sides compute the same thing."""

import json

import jax
import numpy as np
import pytest
from helpers import ROOT

import pcmc
from benchmarks import baselines, peer
from benchmarks.__main__ import with_earlier_parts
from benchmarks.cases import Case, summarise
from benchmarks.report import tables


@pytest.mark.parametrize("method", ["fw", "svd", "pilot_only"])
@pytest.mark.slow
def test_the_peers_reach_pcmcs_nmse(method):
    case = Case(method, jax.devices(), aps=12, users=2, slots=16)
    ours = summarise([(case.errors(400), 1)])
    rng, problem = np.random.default_rng(0), case.problem("complex128")
    others = [
        [peer.realization(rng, problem)[0] for _ in range(100)],
        [peer.realization(rng, case.problem("complex64"))[0] for _ in range(100)],
        [baselines.per_ap_realization(rng, problem)[0] for _ in range(50)],
    ]
    if method != "pilot_only":
        others.append(baselines.plain_jax(problem)(jax.random.split(jax.random.key(0), 100))[0])
    for errors in others:
        theirs = summarise([(errors, 1)])
        assert abs(ours["nmse"] - theirs["nmse"]) < 1.5 * np.hypot(
            ours["nmse_95"], theirs["nmse_95"]
        )


def test_a_part_joins_earlier_ones_only_from_the_same_machine(tmp_path):
    path, machine = tmp_path / "results.json", {"cpu": "one", "cores": 2}
    assert with_earlier_parts(machine, path) == machine
    path.write_text(json.dumps(machine | {"peers": [1]}))
    assert with_earlier_parts(machine, path)["peers"] == [1]
    with pytest.raises(pcmc.InputError, match="other cores"):
        with_earlier_parts(machine | {"cores": 4}, path)


def test_the_published_tables_come_from_the_published_measurements():
    folder = ROOT / "benchmarks/results"
    assert (
        tables(json.loads((folder / "results.json").read_text()))
        == (folder / "README.md").read_text()
    )
