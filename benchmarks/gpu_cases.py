"""What the GPU model compiles: every sweep kernel, and the public functions."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

import pcmc
from benchmarks import rates as rate_cases
from benchmarks.hardware import HARDWARE
from benchmarks.host import SCENES
from pcmc.core.coding.ldpc import ITERATIONS
from pcmc.core.estimators.completion.rounds import TRACED_GROUP
from pcmc.core.realization.keys import Stream
from pcmc.core.realization.scoring import split_pending
from pcmc.engine.runner import ScoringRequest, host_inputs
from pcmc.engine.stages import environment_of, items_of, stages
from pcmc.methods.registry import METHODS
from pcmc.pipeline.settings import compose, plan_sweep

BATCH, ROUNDS = 4096, 25


class GpuCase(NamedTuple):
    name: str
    # Gives each program, with the shapes of its arguments.
    stages: Callable
    batch: int = BATCH
    traced_trips: int = 1
    # Gives the simulation, for a case whose inputs the host prepares.
    simulation: Callable | None = None


def _batch_of(tree, batch=BATCH):
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct((batch, *x.shape[1:]), x.dtype), tree)


def _simulation(name, settings):
    settings = {"methods": [name], "fw.iterations": ROUNDS} | settings
    if name.endswith("_feedback"):
        settings["fronthaul.bits"] = 4
    return plan_sweep(compose(settings)).simulations[0]


def sweep_stages(simulation, batch=BATCH):
    """Any drawing of layouts, the draw of a block, the method, and its scores."""
    scene, (draw, score) = simulation.scene, stages(simulation)
    one = ScoringRequest.of(Stream.SCORED, [0], simulation.method.parameters())
    items, inputs = _batch_of(host_inputs(simulation, one, np.arange(1)), batch)
    environment = environment_of(scene, simulation.method.setup.privacy, Stream.SCORED)
    if scene.draws_layouts:
        with jax.enable_x64(True):
            place = jax.vmap(scene.placement(scene.precision), (0, None))
            given = (items.index, scene.site(Stream.SCORED))
            yield place, given
            items = items._replace(layout=jax.eval_shape(place, *given))
    draw = jax.vmap(draw, (0, None))
    yield draw, (items, environment)
    blocks = jax.eval_shape(draw, items, environment)
    method, *rest = map(jax.vmap, score.halves() or [score])
    yield method, ((blocks, inputs),)
    for scoring in rest:
        yield scoring, ((blocks, jax.eval_shape(method, (blocks, inputs))),)
    if score.finishing:
        _, pending = split_pending(jax.eval_shape(jax.vmap(score), (blocks, inputs)))
        yield jax.vmap(score.finishing), (pending,)


def rate_stages(settings, batch):
    case = rate_cases.RateCase(jax.devices(), settings)

    def total(items, shared):
        terms, scores = jax.vmap(case.terms, (0, None))(items, case.terms.prepare(shared))
        return jax.tree.map(lambda x: x.sum(0), terms), scores

    items = items_of(case.simulation.scene, Stream.SCORED, np.arange(1))
    return [(total, (_batch_of(items, batch), case.shared))]


def _functions():
    pilots, rounds = pcmc.dft_pilots(5), {"radius": 1.0, "iterations": ROUNDS, "noise_std": 0.1}
    two = {"noise_variance": 1.0, "rf_chains": 2}

    def rates(key, y, mask, gains):
        estimate, errors = pcmc.pilot_mmse(y, mask, pilots, gains=gains, noise_variance=1.0)
        serving = pcmc.dynamic_clusters(gains, pcmc.assign_pilots(gains, 5))
        powers = pcmc.fractional_powers(gains, serving=serving)
        known = {"error_covariance": errors, "noise_variance": 1.0, "serving": serving}
        draws = ("lp_mmse_nopt_lsfd", estimate[None], y[None, ..., :5])
        return pcmc.uplink_rates(*draws, powers=powers, **known), pcmc.max_min_powers(
            *draws, **known
        )

    def downlink(key, y, mask, gains):
        estimate, errors = pcmc.pilot_mmse(y, mask, pilots, gains=gains, noise_variance=1.0)
        draws = ("lp_mmse", estimate[None], y[None, ..., :5])
        known = {"error_covariance": errors, "noise_variance": 1.0}
        powers = pcmc.downlink_powers(*draws, gains=gains, ap_power=2.0, rule="max_min", **known)
        return pcmc.downlink_rates(*draws, powers=powers, **known)

    def draw(key, y, mask, gains):
        channel = pcmc.draw_channel(key, gains, antennas=4)
        return pcmc.draw_realization(key, channel, pilots, data_slots=95, **two)

    return {
        "draw_realization": draw,
        "frank_wolfe": lambda k, y, m, g: pcmc.frank_wolfe(k, y, m, bound=1.0, **rounds),
        "frank_wolfe_tight": lambda k, y, m, g: pcmc.frank_wolfe_tight(k, y, m, **rounds),
        "svd_completion": lambda k, y, m, g: pcmc.svd_completion(k, y, m, rank=5, noise_std=0.1),
        "svd_tight": lambda k, y, m, g: pcmc.svd_tight(k, y, m, rank=5, noise_std=0.1),
        "lmmse_channel": lambda k, y, m, g: pcmc.lmmse_channel(
            y, m, pilots, gains=g, noise_variance=1.0
        ),
        "local_channel": lambda k, y, m, g: pcmc.local_channel(y, m, pilots, gains=g, **two),
        "symbol_vote": lambda k, y, m, g: pcmc.symbol_vote(
            k, y, m, pilots, gains=g, noise_std=0.3, **two
        ),
        "decision_feedback": lambda k, y, m, g: pcmc.decision_feedback(
            k, y, m, pilots, gains=g, bits=4, **two
        ),
        "soft_feedback": lambda k, y, m, g: pcmc.soft_feedback(k, y, m, pilots, gains=g, **two),
        "private_als": lambda k, y, m, g: pcmc.private_als(k, y, m, pilots, noise_std=0.1, **two),
        "detect_zero_forcing": lambda k, y, m, g: pcmc.detect_zero_forcing(
            y, pcmc.channel_from_pilots(y, pilots)
        ),
        "detect_lmmse": lambda k, y, m, g: pcmc.detect_lmmse(y, m, y[..., :5], **two),
        "spectral_efficiency": lambda k, y, m, g: pcmc.spectral_efficiency(
            y[..., :5], y[..., 5:10], m, pilot_slots=5, **two
        ),
        "uplink_rates, with max_min_powers": rates,
        "downlink_rates, with max-min powers": downlink,
        "ldpc_encode": lambda k, y, m, g: pcmc.ldpc_encode(m.ravel()[:512], 1024),
        "ldpc_decode": lambda k, y, m, g: pcmc.ldpc_decode(y.real.ravel()[:1024], 512),
        "mr_rates": lambda k, y, m, g: pcmc.mr_rates(g, np.arange(5), antennas=4, pilot_energy=5),
    }


def _function(function):
    block = [
        ((), "uint32"),
        ((100, 4, 100), "complex64"),
        ((100, 4, 100), bool),
        ((100, 5), "float32"),
    ]
    shapes = [jax.ShapeDtypeStruct((BATCH, *shape), dtype) for shape, dtype in block]
    return [(jax.vmap(lambda seed, *rest: function(jax.random.key(seed), *rest)), shapes)]


def _sweep_case(label, name, settings):
    simulation = functools.cache(functools.partial(_simulation, name, settings))
    trips = groups_of(200 if name == "npfw" else ROUNDS)
    return GpuCase(label, lambda: sweep_stages(simulation()), BATCH, trips, simulation)


def groups_of(rounds):
    """How often Frank-Wolfe's one loop of traced length runs."""
    return -(-rounds // TRACED_GROUP)


def cases():
    for name in METHODS:
        yield _sweep_case(f"sweep {name}", name, {})
    two_servers = {"feedback.comparison": "two_servers"}
    yield _sweep_case("sweep decision_feedback, two servers", "decision_feedback", two_servers)
    coded = {"coding.scheme": "nr_ldpc"}
    case = _sweep_case("sweep pilot_lmmse, with the code", "pilot_lmmse", coded)
    yield case._replace(traced_trips=ITERATIONS)
    for scene, settings in list((SCENES | HARDWARE).items())[1:]:
        yield _sweep_case(f"sweep pilot_lmmse, {scene}", "pilot_lmmse", settings)
    for direction, settings in rate_cases.DIRECTIONS.items():
        stages_of = functools.partial(rate_stages, settings, 512)
        yield GpuCase(f"sweep {direction} rates, every scheme, K=40", stages_of, 512)
    for name, function in _functions().items():
        trips = ITERATIONS if name == "ldpc_decode" else 1
        yield GpuCase(f"pcmc.{name}", functools.partial(_function, function), traced_trips=trips)
