"""Compiling ahead, with stand-ins for the compiler that are as slow as a test needs."""

import collections
import threading

import jax
import pytest
from helpers import planned
from jax._src import compiler

from pcmc import machine
from pcmc.core.realization.keys import Stream
from pcmc.engine.compile_queue import CompileQueue, compiler_threads
from pcmc.engine.runner import Runner, ScoringRequest

METHODS = ["svd", "pilot_only", "genie", "local", "npsvd"]


class SlowCompiler:
    """Each method's compilation lasts until the test ends it."""

    def __init__(self):
        self.begun, self.has_begun = [], threading.Semaphore(0)
        self.ended = {name: threading.Event() for name in METHODS}

    def __call__(self, simulation):
        self.begun.append(simulation.name)
        self.has_begun.release()
        assert self.ended[simulation.name].wait(60)
        if simulation.name == "local":
            raise ValueError("its own run will report this")

    def wait_for(self, count):
        assert all(self.has_begun.acquire(timeout=60) for _ in range(count))


def test_all_threads_compile_in_the_order_of_need_and_what_is_ready_runs_first():
    simulations, slow, queue = (
        planned({"methods": METHODS}).simulations,
        SlowCompiler(),
        CompileQueue(),
    )
    with queue.compiling(simulations, slow, threads=3):
        ready = (each.name for each in queue.as_ready(simulations))
        slow.wait_for(3)
        assert sorted(slow.begun) == sorted(METHODS[:3])
        slow.ended["genie"].set()
        assert next(ready) == "genie"
        slow.wait_for(1)
        slow.ended["local"].set()
        assert next(ready) == "local"
        slow.ended["svd"].set()
        assert [next(ready), next(ready)] == ["svd", "npsvd"]
        slow.ended["pilot_only"].set()
        assert list(ready) == ["pilot_only"]
    assert len(slow.begun) == 4  # svd and npsvd share a kernel.


def test_an_interrupted_run_begins_no_further_compilation():
    simulations, slow = planned({"methods": METHODS}).simulations, SlowCompiler()
    with pytest.raises(KeyboardInterrupt), CompileQueue().compiling(simulations, slow, threads=1):
        slow.wait_for(1)
        threading.Timer(1, slow.ended["svd"].set).start()
        raise KeyboardInterrupt
    assert slow.begun == ["svd"] and slow.ended["svd"].is_set()


@pytest.mark.parametrize(("gibibytes", "threads"), [(64, 8), (3, 2), (1, 0)])
def test_the_threads_fit_the_cores_and_the_memory(monkeypatch, gibibytes, threads):
    monkeypatch.setattr(machine, "usable_cores", lambda: 8)
    monkeypatch.setattr(machine, "free_memory", lambda: gibibytes * 2**30)
    assert compiler_threads() == threads


@pytest.mark.slow
def test_sizing_tuning_and_running_a_vectorized_batch_compile_each_program_once(monkeypatch):
    compiled, compile_ = collections.Counter(), compiler.compile_or_get_cached

    def counting(backend, module, *arguments, **keywords):
        compiled[str(module.operation.attributes["sym_name"])] += 1
        return compile_(backend, module, *arguments, **keywords)

    monkeypatch.setattr(compiler, "compile_or_get_cached", counting)
    settings = {"methods": METHODS[:3], "vectorize": True, "system.tau_d": 11, "realizations": 90}
    simulations, queue = planned(settings).simulations, CompileQueue()
    runner = Runner(jax.devices()[:1], print, simulations)
    with queue.compiling(simulations, runner.compile, threads=2):
        for each in queue.as_ready(simulations):
            for stream in (Stream.TUNING, Stream.SCORED):
                runner.run(each, ScoringRequest.of(stream, range(40), each.method.parameters()))
    assert compiled['"jit_on_one_device"'] == 6  # The draw, each method, and two detectors.
