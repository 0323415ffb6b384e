"""What a sum over APs still tells: how near users are to one another, and which APs hear them."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from pcmc.core.numerics import safe
from pcmc.core.numerics.solves import solve_positive


def regress(
    statistics: Complex[Array, "*aps users data"], symbols: Complex[Array, "users data"]
) -> tuple[Complex[Array, "*aps users users"], Complex[Array, "*aps users data"]]:
    """G and the rest, in statistics = G·symbols + rest."""
    gram = symbols @ symbols.conj().T + 1e-3 * jnp.eye(len(symbols))
    mixing = statistics @ solve_positive(gram, symbols).conj().T
    return mixing, statistics - mixing @ symbols


def couplings(
    mixing: Complex[Array, "users users"],
    rest: Complex[Array, "users data"],
    symbols: Complex[Array, "users data"],
) -> Float[Array, "users users 3"]:
    """Powers that grow with the number of APs that hear two users at once."""
    slots = symbols.shape[1]
    # A leak that varies with the switches makes one user's rest follow the other's symbols.
    turned = rest * symbols.conj()
    leaks = turned @ turned.T / slots
    return safe.power(jnp.stack([mixing, rest @ rest.conj().T / slots, leaks], axis=-1))


def coincidences(wrong: Float[Array, "users data"]) -> Float[Array, "users users 3"]:
    """How often two users err in one slot, beyond chance and in all; and in one block."""
    share, in_one_slot = wrong.mean(1), wrong @ wrong.T / wrong.shape[1]
    beyond_chance = (in_one_slot - jnp.outer(share, share)) ** 2
    in_one_block = jnp.outer(share > 0, share > 0).astype(wrong.dtype)
    return jnp.stack([beyond_chance, in_one_slot, in_one_block], axis=-1)


def peers(users: int, known: int) -> np.ndarray:
    """(known, users): while user k is the target, the `known` users after it are known."""
    return (np.arange(users) + np.arange(1, known + 1)[:, None]) % users


def towards_peers(
    tables: Float[Array, "users users kinds"], known: int
) -> Float[Array, "known users features"]:
    """Each pair's entries both ways, and each user's own; as powers, and as their logarithms."""
    others = peers(len(tables), known)
    own = np.broadcast_to(np.arange(len(tables)), others.shape)
    pairs = ((own, others), (others, own), (own, own), (others, others))
    powers = jnp.concatenate([tables[pair] for pair in pairs], axis=-1)
    return jnp.concatenate([powers, jnp.log(powers + 1e-30)], axis=-1)


def signatures(
    mask: Bool[Array, "aps antennas slots"], symbols: Complex[Array, "users data"]
) -> Float[Array, "aps antennas data"]:
    """Each antenna's switch pattern over the data slots, centred."""
    rows = mask[..., -symbols.shape[1] :].astype(symbols.real.dtype)
    return rows - rows.mean(2, keepdims=True)


def switches_in_gram(
    signatures: Float[Array, "aps antennas data"],
    gram: Complex[Array, "data data"],
    symbols: Complex[Array, "users data"],
) -> Float[Array, "aps antennas users"]:
    """uᵀ·Re(W ∘ s sᴴ)·u without W's diagonal, which reads the power of one link."""
    apart = 1 - jnp.eye(len(gram), dtype=signatures.dtype)

    def read(sequence: Array) -> Array:
        aligned = (gram * sequence[:, None] * sequence.conj()).real * apart
        aligned -= apart * aligned.sum() / jnp.maximum(apart.sum(), 1)
        return jnp.sum((signatures @ aligned) * signatures, axis=2)

    return jnp.moveaxis(jax.lax.map(read, symbols), 0, -1)


def switches_in_symbols(
    signatures: Float[Array, "aps antennas data"],
    rest: Complex[Array, "users data"],
    symbols: Complex[Array, "users data"],
) -> Float[Array, "aps antennas users 3"]:
    """How far each user's gain, and its noise, follow each AP's switches."""
    gain, noise = rest * symbols.conj(), safe.power(rest)
    series = jnp.stack([gain.real, gain.imag, noise - noise.mean(1, keepdims=True)])
    series = safe.unit_norm(series, axis=2)
    return jnp.einsum("mnt,fkt->mnkf", signatures, series) ** 2
