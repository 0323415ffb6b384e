"""What the GPU model compiles: every sweep kernel, and the public functions."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np

import pcmc
from pcmc.config.composition import from_python
from pcmc.engine.rating import RateTerms, own_to_each, shared_by
from pcmc.engine.realization import stages
from pcmc.methods.registry import METHODS
from pcmc.plan.drops import Stream
from pcmc.plan.planning import make_plan
from pcmc.receiver.rates.schemes import SCHEMES

BATCH, ROUNDS = 4096, 25


class GpuCase(NamedTuple):
    name: str
    # Gives each program, with the shapes of its arguments.
    stages: Callable
    batch: int = BATCH
    traced_trips: int = 1


def _batch_of(tree, batch=BATCH):
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct((batch, *x.shape[1:]), x.dtype), tree)


def _sweep(name):
    """The draw, then the method with its scores."""
    settings = {"methods": [name], "fw.iterations": ROUNDS, "fronthaul.bits": None}
    settings |= {"fronthaul.bits": 4} if name == "decision_feedback" else {}
    (simulation,) = make_plan(from_python(None, None, settings), {}).simulations
    draw, score = map(jax.vmap, stages(simulation))
    drops = _batch_of(simulation.drops(Stream.SCORED, np.arange(1)))
    inputs = _batch_of(simulation.inputs([simulation.method.default()]))
    return [(draw, (drops,)), (score, (jax.eval_shape(draw, drops), inputs))]


def _rates(batch):
    settings = {"methods": ["pilot_lmmse"], "system.num_rf_chains": 4, "layout.count": 1}
    config = from_python("uplink_rates", None, settings | {"rate.schemes": list(SCHEMES)})
    (simulation,) = make_plan(config, {}).simulations
    terms = RateTerms.of(simulation)

    def total(own, shared):
        each = jax.vmap(functools.partial(terms, terms.prepare(shared)))(own)
        return jax.tree.map(lambda x: x.sum(0), each)

    own = _batch_of(own_to_each(simulation, np.arange(1)), batch)
    return [(total, (own, shared_by(simulation, 0, simulation.method.default())))]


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
        "detect_zero_forcing": lambda k, y, m, g: pcmc.detect_zero_forcing(
            y, pcmc.channel_from_pilots(y, pilots)
        ),
        "detect_lmmse": lambda k, y, m, g: pcmc.detect_lmmse(y, m, y[..., :5], **two),
        "spectral_efficiency": lambda k, y, m, g: pcmc.spectral_efficiency(
            y[..., :5], y[..., 5:10], m, pilot_slots=5, **two
        ),
        "uplink_rates, with max_min_powers": rates,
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


def cases():
    for name in METHODS:
        trips = 200 if name == "npfw" else ROUNDS
        yield GpuCase(f"sweep {name}", functools.partial(_sweep, name), traced_trips=trips)
    yield GpuCase("sweep rates, 14 schemes, K=40", functools.partial(_rates, 512), 512)
    for name, function in _functions().items():
        yield GpuCase(f"pcmc.{name}", functools.partial(_function, function))
