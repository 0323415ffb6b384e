"""What can be checked about a GPU without one: the program that it would be given."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, SMALL_ARGUMENTS, block, by_cost, planned, python

import pcmc
from benchmarks.gpu_cases import rate_stages, sweep_stages
from benchmarks.rates import DIRECTIONS
from pcmc.core.realization.keys import Stream
from pcmc.engine.compilation import compiler_options
from pcmc.engine.runner import Runner, ScoringRequest
from pcmc.methods.registry import METHODS
from pcmc.pipeline.settings import compose, plan_sweep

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
    (simulation,) = plan_sweep(compose({"methods": [method]} | settings)).simulations
    each = sweep_stages(simulation, batch=8)
    return "".join(lowered(stage, *arguments, platform=platform) for stage, arguments in each)


@pytest.mark.parametrize(
    "method",
    [name if name == "svd" else pytest.param(name, marks=pytest.mark.slow) for name in METHODS],
)
def test_every_kernel_suits_a_gpu(method):
    demanding = {
        "system": {"num_users": 40, "tau_d": 200},
        "fading.rician_k": 1,
        "layout.redraw_users": True,
        "scores": {"spectral_efficiency": True, "location": True},
        "attack": {"known_users": 2, "knows_switches": True},
    }
    module = kernel(method, demanding)
    assert "stablehlo.dot_general" in module
    assert not faults(module)


@pytest.mark.parametrize(("direction", "chains"), [("uplink", 4), ("uplink", 2), ("downlink", 2)])
@pytest.mark.slow
def test_the_rates_suit_a_gpu(direction, chains):
    settings = DIRECTIONS[direction] | {"system.num_rf_chains": chains, "system.num_aps": 6}
    ((total, arguments),) = rate_stages(settings, batch=8)
    module = lowered(total, *arguments)
    assert "cholesky" in module and not faults(module)


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
@pytest.mark.slow
def test_frank_wolfe_has_no_full_eigendecomposition(platform):
    def sizes(solver):
        lines = kernel("fw", {"eigensolver": solver}, platform).splitlines()
        calls = [line for line in lines if re.search(r"custom_call @\w*(syevd|Eigh)", line)]
        return [int(re.search(r"x(\d+)x(complex<)?f32", line)[1]) for line in calls]

    assert sizes("sampled") == sizes("lanczos") == []
    if platform == "cuda":
        assert max(sizes("exact")) == 100


B = block(aps=3, data=6)
KNOWN = {"gains": B.gains, "noise_variance": 1}
ROUNDS = {"radius": 1, "iterations": 20, "noise_std": 0.1}
# Every public function with a matrix product, as a function of one complex array.
PRODUCTS = {
    "frank_wolfe": lambda y: pcmc.frank_wolfe(KEY, y, B.mask, bound=1, **ROUNDS),
    "frank_wolfe_tight": lambda y: pcmc.frank_wolfe_tight(KEY, y, B.mask, **ROUNDS),
    "svd_completion": lambda y: pcmc.svd_completion(KEY, y, B.mask, rank=2, noise_std=0.1),
    "svd_tight": lambda y: pcmc.svd_tight(KEY, y, B.mask, rank=2, noise_std=0.1),
    "channel_from_pilots": lambda y: pcmc.channel_from_pilots(y, B.pilots),
    "lmmse_channel": lambda y: pcmc.lmmse_channel(
        jnp.tile(y, 9), np.tile(B.mask, 9), np.tile(B.symbols, 12), **KNOWN
    ),
    "local_channel": lambda y: pcmc.local_channel(y, B.mask, B.pilots, **KNOWN),
    "symbol_vote": lambda y: pcmc.symbol_vote(KEY, y, B.mask, B.pilots, noise_std=1, **KNOWN)[0],
    "decision_feedback": lambda y: pcmc.decision_feedback(KEY, y, B.mask, B.pilots, **KNOWN)[0],
    "soft_feedback": lambda y: pcmc.soft_feedback(KEY, y, B.mask, B.pilots, **KNOWN)[0],
    "private_als": lambda y: pcmc.private_als(
        KEY, y, B.mask, B.pilots, noise_variance=1, noise_std=1
    )[0],
    "uplink_rates": lambda y: pcmc.uplink_rates(
        "lp_mmse_nopt_lsfd",
        *[(posterior := pcmc.pilot_mmse(y, B.mask, B.pilots, **KNOWN)).channel[None]] * 2,
        error_covariance=posterior.error_covariance,
        noise_variance=1,
    ),
    "downlink_powers": lambda y: pcmc.downlink_powers(
        "lp_mmse",
        *[y[None, ..., :2]] * 2,
        error_covariance=np.zeros((3, 2, 4, 4), complex),
        ap_power=2,
        rule="sum_se",
        **KNOWN,
    ),
    "detect_zero_forcing": lambda y: pcmc.detect_zero_forcing(y, y[..., :2]),
    "detect_lmmse": lambda y: pcmc.detect_lmmse(y, B.mask, y[..., :2], noise_variance=1),
    "spectral_efficiency": lambda y: pcmc.spectral_efficiency(
        y[..., :2], B.channel, B.mask, noise_variance=1, pilot_slots=2
    ),
    "draw_realization": lambda y: pcmc.draw_realization(
        KEY, y[..., :2], B.pilots, data_slots=3, rf_chains=2, noise_variance=1
    )[0],
}


@pytest.mark.parametrize(
    "name", by_cost(PRODUCTS, quick=["svd_completion"], slow=["frank_wolfe", "uplink_rates"])
)
def test_every_derivative_suits_a_gpu(name):
    def total(y):
        return PRODUCTS[name](y).real.sum()

    def pushed(y):
        return jax.jvp(jax.jit(total), (y,), (y,))[1]

    for function in (total, jax.grad(total), jax.grad(jax.jit(total)), pushed):
        module = lowered(function, jnp.asarray(B.y))
        assert "stablehlo.dot_general" in module and not faults(module)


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


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fw", "npfw", "svd_tight", "symbol_vote", "decision_feedback"])
def test_the_branches_written_for_a_gpu_give_the_cpus_numbers(method):
    settings = {"methods": [method], "privacy.epsilon": 1e7, "fw.iterations": 7}
    (simulation,) = planned(settings | {"fw.npfw_iterations": 12}).simulations
    request = ScoringRequest.of(Stream.SCORED, range(20), simulation.method.parameters())
    ours, theirs = (
        Runner(jax.devices()[:1], print, branches=branches).run(simulation, request)
        for branches in ("cpu", "accelerator")
    )
    assert ours["nmse"].mean() < 0.9
    # Other code rounds otherwise.
    assert (ours["nmse"] != theirs["nmse"]).any()
    for score in ("nmse", "nmse_per_ap"):
        assert theirs[score].mean() == pytest.approx(ours[score].mean(), rel=1e-3)


@pytest.mark.parametrize(
    ("level", "choice", "flags", "is_on"),
    [
        ("full", "auto", "", False),
        ("autotuned", "auto", "", True),
        ("quick", True, "", True),
        ("autotuned", False, "", False),
        ("quick", "auto", "--xla_gpu_autotune_level=2", True),
    ],
)
def test_a_gpu_autotunes_long_runs_unless_told_otherwise(level, choice, flags, is_on, monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", flags)
    options = compiler_options("gpu", level, choice)
    assert options.get("xla_gpu_autotune_level") == (None if is_on else 0)
    # XLA refuses an option that it does not know, on any device.
    assert jax.jit(jnp.negative, compiler_options=options or None)(1) == -1


BROKEN_DRIVER = """
import sys
from jax.extend.backend import register_backend_factory
from pcmc.commands.main import main

def start():
    raise RuntimeError("the driver is too old")

register_backend_factory("broken", start, priority=500, fail_quietly=False)
sys.argv[0] = "pcmc"
main()
"""


@pytest.mark.slow
@pytest.mark.process
@pytest.mark.exhaustive
def test_an_accelerator_that_cannot_start_is_named_and_spares_the_cpu(tmp_path):
    job = ["-c", BROKEN_DRIVER, "sweep", *SMALL_ARGUMENTS, "methods=[pilot_only]", "realizations=4"]
    options = {"cwd": tmp_path, "env": {"JAX_PLATFORMS": ""}}
    assert "computed 4 new realizations" in python(*job, "device=cpu", **options)
    assert "the driver is too old" in python(*job, status=2, **options)
