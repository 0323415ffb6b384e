import os
import sys

import jax
import numpy as np
import pytest
from helpers import SMALL, numbers, python, sweep

import pcmc
from pcmc import machine
from pcmc.core.realization.keys import Stream
from pcmc.engine import compilation, sizing
from pcmc.engine.devices import split_cpu
from pcmc.engine.runner import Runner, ScoringRequest
from pcmc.methods.contract import Parameters
from pcmc.pipeline.settings import compose, plan_sweep

QUICK = {"methods": ["fw", "svd", "pilot_only"], "privacy.epsilon": 1e5}


def simulation(settings):
    return plan_sweep(compose(SMALL | settings)).simulations[0]


def batch(indices):
    return ScoringRequest(Stream.SCORED, list(indices), [Parameters(4, (0.7,))] * len(indices))


@pytest.mark.parametrize(
    "other", [{"batch_size": 3}, {"vectorize": True}, {"precision": "complex128"}]
)
@pytest.mark.slow
def test_batching_and_precision_change_only_rounding(other):
    assert np.allclose(numbers(sweep(QUICK | other)), numbers(sweep(QUICK)), rtol=2e-3)


@pytest.mark.slow
def test_a_realization_depends_on_the_seed_and_its_index_alone():
    one, two = (Runner(jax.devices()[:count], print) for count in (1, 2))
    chosen = simulation(QUICK)
    everything = two.run(chosen, batch(range(40)))["nmse"]
    assert np.allclose(one.run(chosen, batch([37, 2]))["nmse"], everything[[37, 2]], rtol=1e-5)
    assert len(set(everything)) == 40
    tuning = two.run(chosen, batch(range(40))._replace(stream=Stream.TUNING))["nmse"]
    reseeded = two.run(simulation(QUICK | {"seed": 1}), batch(range(40)))["nmse"]
    assert not set(everything) & {*tuning, *reseeded}


@pytest.mark.slow
def test_an_epsilon_sweep_compiles_each_method_once():
    kernels = []

    def note(event, seconds, fun_name="", **_):
        if event.endswith("backend_compile_duration") and "on_one_device" in fun_name:
            kernels.append(fun_name)

    # No other test has this size, and so none has compiled these kernels.
    settings = {"methods": ["fw", "npfw", "svd"], "system.tau_d": 13, "system.num_aps": 11}
    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        rows = sweep(settings, experiment="vs_epsilon")
    finally:
        jax.monitoring.unregister_event_duration_listener(note)
    assert len(kernels) == 4  # The draw, fw with npfw, svd, and the scoring of all.
    assert len({row["rounds"] for row in rows if row["method"] == "fw"}) > 1


@pytest.mark.slow
def test_the_batch_is_sized_from_device_memory(monkeypatch):
    chosen = simulation({"methods": ["svd"], "vectorize": True, "realizations": 10**6})
    sizes = []
    for memory in (2**22, 2**34):
        monkeypatch.setattr(sizing, "device_memory", lambda device, memory=memory: memory)
        sizes.append(Runner(jax.devices()[:1], print).batch_shape(chosen))
    assert sizes[1].size >= 4096
    assert 2**19 < Runner(jax.devices()[:1], print).memory_bytes(chosen, sizes[0]) < 2**22


@pytest.mark.slow
def test_the_batch_halves_when_memory_runs_out(monkeypatch):
    chosen, said, attempt = (
        simulation({"methods": ["svd"], "batch_size": 16}),
        [],
        Runner._in_batches,
    )
    expected = Runner(jax.devices(), print).run(chosen, batch(range(9)))["nmse"]
    most = 4

    def limited(self, simulation, work, shape):
        if shape.size > most:
            raise jax.errors.JaxRuntimeError("RESOURCE_EXHAUSTED: Out of memory")
        return attempt(self, simulation, work, shape)

    monkeypatch.setattr(Runner, "_in_batches", limited)
    assert np.allclose(
        Runner(jax.devices(), said.append).run(chosen, batch(range(9)))["nmse"], expected
    )
    assert said[-1].endswith("batch_size=4")
    most = 1
    Runner(jax.devices(), said.append).run(chosen, batch(range(9)))
    assert said[-1].endswith("on 1 device with batch_size=1")
    most = 0
    with pytest.raises(pcmc.InputError, match="does not fit"):
        Runner(jax.devices(), print).run(chosen, batch(range(9)))


@pytest.mark.slow
def test_a_memory_limit_takes_fewer_cores_or_refuses_before_any_compute(monkeypatch):
    chosen, said = simulation({"methods": ["svd"]}), []
    one = Runner(jax.devices(), print).memory_bytes(chosen, sizing.BatchShape(1, 1))
    monkeypatch.setattr(machine, "free_memory", lambda: 2**28 + 2 * one)
    assert Runner(jax.devices(), said.append).batch_shape(chosen) == (1, 1)
    assert "to fit in memory" in said[0]
    monkeypatch.setattr(machine, "free_memory", lambda: 2**28)
    monkeypatch.delattr(Runner, "run")
    with pytest.raises(pcmc.InputError, match=r"needs about .* GiB, and 0.25 GiB is free"):
        sweep({"methods": ["svd"]})


@pytest.mark.slow
@pytest.mark.heavy
def test_a_vectorized_batch_may_mix_round_counts():
    mixed = ScoringRequest(
        Stream.SCORED, [0, 0, 0, 0], [Parameters(rounds, (0.7,)) for rounds in (2, 9, 5, 1)]
    )
    looped, together = (
        Runner(jax.devices(), print).run(simulation(QUICK | {"vectorize": choice}), mixed)
        for choice in (False, True)
    )
    assert (
        np.allclose(together["nmse"], looped["nmse"], rtol=1e-3) and len(set(looped["nmse"])) == 4
    )
    assert np.array_equal(together["ser_private"], looped["ser_private"])


@pytest.mark.parametrize(("device", "limited"), [("cpu", True), ("gpu", False)])
def test_host_threads_are_limited_only_for_a_cpu(monkeypatch, device, limited):
    monkeypatch.setattr(os, "environ", {})
    split_cpu(2, device=device)
    assert ("PJRT_NPROC" in os.environ) == limited


def test_an_option_that_xla_has_dropped_is_left_out(monkeypatch):
    known = compilation.CPU_OPTIONS["none"]
    monkeypatch.setitem(compilation.CPU_OPTIONS, "none", known | {"xla_cpu_gone": True})
    assert compilation.cpu_options.__wrapped__("none") == known


MANY_SHAPES = """
import pathlib, pcmc
from pcmc.core.numerics import program_cache
program_cache.most_in_memory = 4
for first in (1, 4):
    values = {"axis": "system.tau_d", "values": range(first, 3 * first + 1)}
    settings = {"system.num_aps": 4, "system.num_users": 2, "realizations": 2, "sweep": values}
    pcmc.run_sweep(settings | {"methods": ["pilot_only"]}, quiet=True)
    print(pathlib.Path("/proc/self/maps").read_text().count("\\n"))
"""


@pytest.mark.slow
@pytest.mark.process
@pytest.mark.skipif(sys.platform != "linux", reason="it counts Linux's memory maps")
@pytest.mark.exhaustive
def test_memory_does_not_grow_with_the_finished_shapes():
    after_three, after_twelve = map(int, python("-c", MANY_SHAPES).split())
    # Each shape takes about 150.
    assert after_twelve - after_three < 150
