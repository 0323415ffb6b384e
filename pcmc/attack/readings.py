"""What a curious CPU reads from the messages, per AP and user. It is given the data symbols."""

from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Complex, Float, Inexact, PRNGKeyArray

from pcmc.estimators.completion.shared import Listener
from pcmc.numerics import safe
from pcmc.numerics.draws import standard_normal
from pcmc.numerics.planes import Planes, from_planes

# `links` is (aps, users, features). `sum` is (1, users, features); without it, that of `links`.
Readings: TypeAlias = dict[str, Array]


class Eavesdropper(NamedTuple):
    """White Gaussian noise stays white along orthonormal directions.

    So a built-in method's noise is added after the projection, and no message has to be formed.
    """

    key: PRNGKeyArray
    pilots: Complex[Array, "users pilot_slots"]
    symbols: Complex[Array, "users data"]

    def directions(self) -> Complex[Array, "slots users"]:
        """The orthonormal directions nearest to the users' own sequences."""
        sent = jnp.concatenate([self.pilots, self.symbols], axis=1)
        values, vectors = jnp.linalg.eigh(sent @ sent.conj().T)
        inverse_root = safe.divide(1.0, safe.root(values))
        return sent.conj().T @ safe.rescale(vectors, inverse_root) @ vectors.conj().T

    def listen_to_grams(self) -> Listener:
        return jax.tree_util.Partial(_energies, self.directions())

    def read_grams(
        self, heard: Any, deviation: Array, rounds: Array | int, scale: Array | float
    ) -> Readings:
        """`heard` has the first round and the sum of the rest; `deviation` is the sum's."""
        clean = heard * scale
        spread = safe.root(jnp.stack([1, rounds - 1]).astype(clean.dtype))[: len(clean)]
        noisy = self._with_noise(clean, deviation * scale, spread[:, None, None])
        noisy = jnp.concatenate([noisy, noisy.sum(0, keepdims=True)])
        return {"links": jnp.moveaxis(noisy, 0, -1)}

    def read_ballots(
        self, ballots: Float[Array, "rounds aps 4 users data"], deviation: Array
    ) -> Readings:
        """The weight on the true quadrant, and on each of its three turns."""
        turned = self.symbols * jnp.array([1, 1j, -1, -1j], self.symbols.dtype)[:, None, None]
        quadrant = 2 * (turned.real < 0) + (turned.imag < 0)
        patterns = (quadrant[:, None] == jnp.arange(4)[:, None, None]).astype(ballots.dtype)
        weights = jnp.einsum("rmqkt,fqkt->rfmk", ballots, patterns) / ballots.shape[-1] ** 0.5
        noisy = self._with_noise(weights, deviation, 1.0)
        return {"links": jnp.moveaxis(jnp.concatenate([noisy[0], noisy.mean(0)]), 0, -1)}

    def read_statistics(
        self, statistics: Complex[Array, "aps users data"]
    ) -> Float[Array, "aps users features"]:
        """D̂_m split into each user's own symbols, the other users', and noise."""
        symbols = self.symbols
        gram = symbols @ symbols.conj().T + 1e-3 * jnp.eye(len(symbols))
        mixing = statistics @ jnp.linalg.solve(gram, symbols).conj().T
        own = jnp.diagonal(mixing, axis1=1, axis2=2)
        noise = safe.power(statistics - mixing @ symbols).mean(2)
        crosstalk = safe.power(mixing)
        leaks = [crosstalk.sum(axis) - safe.power(own) for axis in (1, 2)]
        return jnp.stack([own.real, safe.power(own), safe.power(1 - own), noise, *leaks], axis=-1)

    def read_sent(self, sent: Inexact[Array, "rounds aps ..."], form: str) -> Readings:
        """Messages that already hold their noise: the first round's, and their mean."""

        def features(messages: Array) -> Array:
            if form == "symbols":
                return self.read_statistics(messages)
            if form == "gram":
                along = self.directions()
                return jnp.sum(along.conj() * (messages @ along), axis=1).real[..., None]
            flat = messages.reshape(*messages.shape[:2], -1)
            return jnp.stack([flat.real.mean(2), safe.power(flat).mean(2)], axis=-1)

        def read(rounds: Array) -> Array:
            return jnp.concatenate([features(rounds[0]), features(rounds.mean(0))], axis=-1)

        return {"links": read(sent), "sum": read(sent.sum(1, keepdims=True))}

    def _with_noise(
        self, clean: Float[Array, "... aps users"], deviation: Array, spread: Array | float
    ) -> Array:
        share = deviation / clean.shape[-2] ** 0.5 * spread
        return clean + share * standard_normal(self.key, clean.shape, clean.dtype)


def _energies(
    directions: Complex[Array, "slots users"], sent: Planes, aps: int
) -> Float[Array, "aps users"]:
    """dᴴ(J_mᴴJ_m)d for each direction d: what a CPU can read off AP m's Gram matrix."""
    return jnp.sum(safe.power(from_planes(sent, aps) @ directions), axis=1)
