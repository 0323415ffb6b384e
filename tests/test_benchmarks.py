"""A speed ratio means something only if both sides compute the same thing."""

import json

import jax
import numpy as np
import pytest
from helpers import ROOT

import pcmc
from benchmarks import baselines, peer, rates_peer
from benchmarks.__main__ import with_earlier_parts
from benchmarks.cases import Case, summarise
from benchmarks.hlo import launches
from benchmarks.host import SCENES, host_cost
from benchmarks.rates import DIRECTIONS, RateCase
from benchmarks.report import tables
from benchmarks.schedule import Job, finishing_time
from pcmc.pipeline.settings import compose, plan_sweep


@pytest.mark.parametrize("method", ["fw", "svd", "pilot_only", "als", "soft_feedback"])
@pytest.mark.slow
def test_the_peers_reach_pcmcs_nmse(method):
    case = Case(method, jax.devices(), aps=12, users=2, slots=16)
    ours = summarise([(case.errors(400), 1)])
    rng, problem = np.random.default_rng(0), case.problem("complex128")
    others = [
        [peer.realization(rng, problem)[0] for _ in range(100)],
        [peer.realization(rng, case.problem("complex64"))[0] for _ in range(100)],
    ]
    if method in ("fw", "svd"):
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


@pytest.mark.slow
@pytest.mark.parametrize("direction", DIRECTIONS)
def test_the_rates_peer_computes_pcmcs_terms(direction):
    sizes = {"system.num_aps": 12, "system.num_users": 6, "system.tau_p": 3}
    case = RateCase(jax.devices(), DIRECTIONS[direction] | sizes)
    ours, theirs, rng = case.measure(1500)[0], {}, np.random.default_rng(0)
    receivers = rates_peer.Receivers(case.network("complex128"))
    for _ in range(1000):
        receivers.realization(rng, theirs, direction)
    shared = [name for name in theirs if name.endswith((".rate", ".power"))]
    assert len(shared) >= 5
    for name in shared:
        if name.endswith(".rate"):
            assert np.allclose(ours[name], theirs[name] / 1000, rtol=0.05, atol=0.05), name
        else:
            assert ours[name].sum() == pytest.approx(theirs[name].sum() / 1000, rel=0.05), name


@pytest.mark.parametrize("scene", SCENES)
def test_the_host_sends_a_device_little_for_each_realization(scene):
    (simulation,) = plan_sweep(compose(SCENES[scene] | {"methods": ["fw"]})).simulations
    assert host_cost(simulation)["host_bytes"] < 5000


def test_launches_are_counted_through_loops_and_library_calls_are_kept_apart():
    program = """
%body (p: f32[]) -> f32[] {
  %a = f32[] fusion(%p), calls=%empty, backend_config={"exec_time_us":2.5}
  %b = f32[] custom-call(%a), custom_call_target="cusolver_syevd_ffi"
  %e = f32[] while(%b), body=%inner
}

%inner (p: f32[]) -> f32[] {
  %f = f32[] custom-call(%p), custom_call_target="step"
}

%empty (p: f32[]) -> f32[] {
  %p = f32[] parameter(0)
}

ENTRY %main (p: f32[]) -> f32[] {
  %c = f32[] while(%p), body=%body, backend_config={"known_trip_count":{"n":"3"}}
  %d = f32[] while(%c), body=%body
}
"""
    found = list(launches(program, traced_trips=10))
    assert sum(each.times for each in found if each.kind == "step") == 3 * 10 + 10
    assert sum(each.times * each.microseconds for each in found if each.microseconds) == 32.5
    assert sum(each.times for each in found if each.kind == "cusolver_syevd_ffi") == 13
    # Each loop of unknown length is tested once more than it runs.
    assert sum(each.times for each in found if each.waits_for_host) == 13 + 3 * 11 + 11 + 10 * 2


@pytest.mark.parametrize(("cores", "seconds"), [(1, 45.5), (2, 25), (8, 17)])
def test_the_modelled_run_traces_in_turn_and_compiles_side_by_side(cores, seconds):
    assert finishing_time([Job(1, 10, 1.5)] * 4, cores) == seconds
