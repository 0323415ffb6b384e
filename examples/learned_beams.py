"""Train each AP's phase shifters through the sampler: do they beat the codebook's best beams?

An AP turns each antenna by a phase of its own before the DFT. Its beams then stay orthogonal and of
constant modulus, and at phases of zero they are the codebook's.
"""

import argparse
import functools

import jax
import jax.numpy as jnp
import optax

import pcmc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--output", default="outputs/learned_beams")
parser.add_argument("--small", action="store_true", help="a quick run")
arguments = parser.parse_args()

APS, ANTENNAS, STEPS = 16, 8, 60 if arguments.small else 300
SETTINGS = {
    "system": {"num_aps": APS, "num_users": 4, "num_antennas": ANTENNAS, "tau_d": 4},
    "layout.size_m": 500,
    "fading": {"correlation": "local_scattering", "azimuth_spread_deg": 5},
    "system.front_end": "learned",
}


def turned_beams(key, received, network, *, rf_chains, phases=0.0):
    codebook = jnp.fft.fft(jnp.eye(ANTENNAS), norm="ortho")
    power = jnp.einsum(
        "ba,mk,mkac,bc->mb", codebook, network.gains, network.correlation, codebook.conj()
    )
    strongest = (-power.real).argsort(1).argsort(1) < rf_chains
    mask = jnp.broadcast_to(strongest[..., None], received.shape)
    basis = codebook * jnp.exp(1j * phases)
    return pcmc.Samples(mask * (basis @ received), mask, basis)


sampler = pcmc.sampler(SETTINGS, scenario="foundations", plugins={"learned": turned_beams})
optimiser = optax.adam(optax.cosine_decay_schedule(0.1, STEPS))


def error(phases, key):
    sample = sampler.draw(key, {"learned": {"phases": phases}})
    seen = sample.observation
    known = {"gains": seen.gains, "noise_variance": 1.0, "correlation": seen.correlation}
    estimate = pcmc.lmmse_channel(seen.y, seen.mask, seen.pilots, **known)
    return pcmc.nmse(seen.to_antennas(estimate), sample.channel, per_ap=True)


def improve(state, key):
    phases, opt_state = state
    slopes = jax.vmap(jax.grad(error), (None, 0))(phases, jax.random.split(key, 8))
    updates, opt_state = optimiser.update(slopes.mean(0), opt_state)
    return (optax.apply_updates(phases, updates), opt_state), None


phases, keys = jnp.zeros((APS, 1, ANTENNAS)), jax.random.split(jax.random.key(0), STEPS)
(phases, _), _ = jax.lax.scan(improve, (phases, optimiser.init(phases)), keys)

# The layout is the one that was trained on, at 20 dBm. The fading and the noise are fresh.
run = {
    "methods": ["pilot_lmmse"],
    "scores.symbols": False,
    "sweep": {"axis": "system.power_dbm", "values": [0, 10, 20]},
    "sweep.grid": {"system.front_end": ["learned", "strongest_beams"]},
    "realizations": 100 if arguments.small else 1000,
    "output_dir": arguments.output,
}
learned = functools.partial(turned_beams, phases=phases)
pcmc.run_sweep(SETTINGS | run, scenario="foundations", plugins={"learned": learned}, quiet=True)

results = pcmc.load(arguments.output)
for pair in results.compare(*({"system.front_end": x} for x in ("learned", "strongest_beams"))):
    print(
        f"{pair['sweep_value']:g} dBm: per-AP NMSE changes by {pair['difference']:.4f} "
        f"({pair['difference_lo']:.4f} to {pair['difference_hi']:.4f})"
    )
results.plot("nmse_per_ap").figure.savefig(f"{arguments.output}/learned_beams.png")
