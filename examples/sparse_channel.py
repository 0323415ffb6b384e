"""A sparse geometric channel and a score of one's own: does it pay to know the covariance?

Each link has a few paths, at angles that stay while their amplitudes fade. The score is the share
of the ideal beamforming gain that an estimate reaches.
"""

import argparse

import jax
import jax.numpy as jnp

import pcmc

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--output", default="outputs/sparse_channel")
parser.add_argument("--small", action="store_true", help="a quick run")
arguments = parser.parse_args()


def sparse(key, network, *, antennas, slots, paths=2, tell=True):
    """One path comes from the user's direction, and the others from 25° steps beside it."""
    offset = network.user_positions - network.ap_positions[:, None]
    direction = jnp.arctan2(offset[..., 1], offset[..., 0])
    angles = direction[..., None] + jnp.radians(25) * jnp.arange(paths)
    phases = jnp.pi * jnp.arange(antennas)[:, None] * jnp.sin(angles[..., None, :])
    steering = jnp.exp(1j * phases) / paths**0.5  # (aps, users, antennas, paths)
    amplitudes = jax.random.normal(key, angles.shape, steering.dtype)
    channel = jnp.einsum("mk,mknp,mkp->mnk", jnp.sqrt(network.gains), steering, amplitudes)
    return pcmc.Fading(channel, steering @ steering.conj().mT if tell else None)


def beam_gain(sample, estimate):
    """|ĥᴴh|²/(‖ĥ‖²‖h‖²) over each user's antennas at all APs, and then averaged over the users."""
    found, true = estimate.channel, sample.channel
    overlap = abs(jnp.sum(found.conj() * true, axis=(0, 1))) ** 2
    energies = jnp.sum(abs(found) ** 2, axis=(0, 1)) * jnp.sum(abs(true) ** 2, axis=(0, 1))
    return jnp.mean(overlap / energies)


settings = {
    "system": {"num_aps": 16, "num_users": 4, "num_antennas": 8, "num_rf_chains": 2, "tau_d": 20},
    "layout": {"size_m": 400, "count": 20},
    "fading.model": "sparse",
    "scores.own": ["beam_gain"],
    "methods": ["pilot_lmmse"],
    "plugins.sparse.tell": True,
    "sweep": {"axis": "system.power_dbm", "values": [10, 20, 30]},
    "sweep.grid": {"plugins.sparse.tell": [True, False]},
    "realizations": 100 if arguments.small else 1000,
    "output_dir": arguments.output,
}
pcmc.run_sweep(settings, plugins={"sparse": sparse, "beam_gain": beam_gain}, quiet=True)

results = pcmc.load(arguments.output)
for pair in results.compare({"tell": True}, {"tell": False}, "beam_gain"):
    print(
        f"{pair['sweep_value']:g} dBm: the covariance adds {pair['difference']:.3f} "
        f"({pair['difference_lo']:.3f} to {pair['difference_hi']:.3f}), p = {pair['p_value']:.1g}"
    )
labels = {"beam_gain": "Share of the beamforming gain", "plugins.sparse.tell": "Covariance known"}
results.plot("beam_gain", labels=labels).figure.savefig(f"{arguments.output}/sparse_channel.pdf")
