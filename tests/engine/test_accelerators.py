"""What can be checked about a GPU without one: the program that it would be given."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pcmc
from pcmc.config.composition import from_python
from pcmc.engine.realization import stages
from pcmc.methods.base import Parameters
from pcmc.methods.registry import METHODS
from pcmc.plan.drops import Stream
from pcmc.plan.planning import make_plan

# The longest side at which cuSOLVER still takes the whole batch at once.
BATCHED_UP_TO = {"gesvd": 32, "geqrf": 128, "orgqr": 128, "ungqr": 128, "householder": 128}


def lowered(function, *arguments, platform="cuda"):
    return jax.export.export(jax.jit(function), platforms=[platform])(*arguments).mlir_module()


def faults(module):
    found = set()
    for line in module.splitlines():
        if "stablehlo.dot_general" in line and "precision = [HIGHEST, HIGHEST]" not in line:
            found.add("TF32")
        for routine, limit in BATCHED_UP_TO.items():
            if re.search(rf"custom_call @\w*{routine}", line):
                sides = re.search(r": \(tensor<((?:\d+x)+)", line)[1].split("x")[-3:-1]
                found |= {"loops over the batch"} if max(map(int, sides)) > limit else set()
    return found


def kernel(method, settings, platform="cuda"):
    simulation = make_plan(
        from_python(None, None, {"methods": [method]} | settings), {}
    ).simulations[0]
    drops = simulation.drops(Stream.SCORED, np.arange(8))
    inputs = drops, simulation.inputs([Parameters(5, 0.5)] * 8)
    draw, score = stages(simulation)
    both = jax.vmap(lambda drop, inputs: score(draw(drop), inputs))
    return lowered(both, *inputs, platform=platform)


@pytest.mark.parametrize("method", METHODS)
def test_every_kernel_suits_a_gpu(method):
    demanding = {
        "system": {"num_users": 40, "tau_d": 200},
        "fading.rician_k": 1,
        "layout.redraw_users": True,
        "scores": {"spectral_efficiency": True, "location": True},
    }
    module = kernel(method, demanding)
    assert "stablehlo.dot_general" in module
    assert not faults(module)


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_frank_wolfe_has_no_full_eigendecomposition(platform):
    def largest(solver):
        lines = kernel("fw", {"eigensolver": solver}, platform).splitlines()
        calls = [line for line in lines if re.search(r"custom_call @\w*(syevd|Eigh)", line)]
        return max(int(re.search(r"x(\d+)x(complex<)?f32", line)[1]) for line in calls)

    assert largest("sampled") == 10 and largest("lanczos") == 20
    if platform == "cuda":
        assert largest("exact") == 100


@pytest.mark.parametrize("method", [pcmc.frank_wolfe, pcmc.svd_completion])
def test_gradients_suit_a_gpu(method):
    options = (
        {"radius": 1, "iterations": 20, "bound": 1} if method is pcmc.frank_wolfe else {"rank": 2}
    )

    def total(y):
        return method(jax.random.key(0), y, y != 0, noise_std=0.1, **options).real.sum()

    assert not faults(lowered(jax.grad(total), jnp.ones((9, 4, 50), complex)))


def test_the_inspection_finds_each_fault():
    x = jnp.ones((8, 200, 40))
    assert faults(lowered(lambda x: x @ x.mT, x)) == {"TF32"}
    assert faults(lowered(jnp.linalg.svdvals, x)) == {"loops over the batch"}
    assert faults(lowered(jnp.linalg.qr, x)) == {"loops over the batch"}
    assert not faults(lowered(jnp.linalg.svdvals, x[:, :4, :5]))
    # A host callback cannot even be exported.
    with pytest.raises((NotImplementedError, ValueError), match=r"callback|lowering platform"):
        lowered(lambda x: jax.pure_callback(np.sin, x, x), x)


def test_asking_for_an_absent_gpu_is_a_clear_error():
    if jax.default_backend() == "gpu":
        pytest.skip("this machine has a GPU")
    with pytest.raises(pcmc.InputError, match=r"no gpu here.*cuda12"):
        pcmc.run_sweep({"device": "gpu"})
