"""What a curious central processor reads from the messages. It is given the data symbols."""

import functools
from typing import Any, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, Inexact, Int, PRNGKeyArray

from pcmc.core.attack import sums
from pcmc.core.estimators.completion.shared import Summarise
from pcmc.core.numerics import planes, safe
from pcmc.core.numerics.draws import standard_normal
from pcmc.core.numerics.planes import Planes

# Each is (sensors, users, features). `links` and `detection` have a sensor at each AP. A sum is
# named `sum`, `total` (of the detection statistics), `declared` (a user's broadcast) or
# `decisions`, and has one sensor; with `_peers` it has one at each known user, and with `_switches`
# one at each AP. Without a `sum`, that of `links` stands for it.
Readings: TypeAlias = dict[str, Array]

_MOST_ENTRIES, _MOST_LAGS = 16, 3


class Eavesdropper(NamedTuple):
    """White Gaussian noise stays white along orthonormal directions.

    So a built-in method's noise is added after the projection, and no message has to be formed.
    """

    key: PRNGKeyArray
    pilots: Complex[Array, "users pilot_slots"]
    symbols: Complex[Array, "users data"]
    # Its side information.
    mask: Bool[Array, "aps antennas slots"] | None = None
    known_users: int = 0
    # True if the mask's rows are beams, whose powers differ with the angle.
    has_beams: bool = False

    def directions(self) -> Complex[Array, "slots users"]:
        """The orthonormal directions nearest to the users' own sequences."""
        sent = jnp.concatenate([self.pilots, self.symbols], axis=1)
        values, vectors = jnp.linalg.eigh(sent @ sent.conj().T)
        inverse_root = safe.divide(1.0, safe.root(values))
        return sent.conj().T @ safe.rescale(vectors, inverse_root) @ vectors.conj().T

    def listen_to_grams(self, aps: int) -> Summarise:
        listen = _energies_and_sum if self._informed else _energies
        return functools.partial(listen, self.directions(), aps=aps)

    def read_grams(
        self, summaries: Any, deviation: Array, rounds: Array | int, scale: Array | float
    ) -> Readings:
        """`heard` has the first round and the sum of the rest; `deviation` is the sum's."""
        clean = summaries["energies"] * scale
        spread = safe.root(jnp.stack([1, rounds - 1]).astype(clean.dtype))[: len(clean), None, None]
        noisy = self._with_noise(clean, deviation * scale, spread)
        noisy = jnp.concatenate([noisy, noisy.sum(0, keepdims=True)])
        readings = {"links": jnp.moveaxis(noisy, 0, -1)}
        if not self._informed:
            return readings
        packed = (
            summaries["sum"] + deviation * spread * self._noise_of_sum(summaries["sum"])
        ) * scale
        grams = [planes.to_complex(planes.unpack(each)).T for each in packed]
        return readings | _joined([self._read_gram_sum(gram) for gram in grams])

    def read_ballots(
        self, ballots: Float[Array, "rounds aps 4 users data"], deviation: Array
    ) -> Readings:
        """The weight on the true quadrant, and on each of its three turns."""
        turned = self.symbols * jnp.array([1, 1j, -1, -1j], self.symbols.dtype)[:, None, None]
        quadrant = 2 * (turned.real < 0) + (turned.imag < 0)
        patterns = (quadrant[:, None] == jnp.arange(4)[:, None, None]).astype(ballots.dtype)
        weights = jnp.einsum("rmqkt,fqkt->rfmk", ballots, patterns) / ballots.shape[-1] ** 0.5
        noisy = self._with_noise(weights, deviation, 1.0)
        readings = {"links": jnp.moveaxis(jnp.concatenate([noisy[0], noisy.mean(0)]), 0, -1)}
        if not self._informed:
            return readings
        total = ballots.sum(1)
        total += deviation * self._noise_of_sum(total)
        corners = jnp.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j], self.symbols.dtype)
        soft = jnp.einsum("rqkt,q->rkt", total, corners)
        ends = [self._read_sum("sum", each) for each in (soft[0], soft.mean(0))]
        return readings | _joined(ends)

    def read_detection(
        self, statistics: Complex[Array, "aps users data"], total: Complex[Array, "users data"]
    ) -> Readings:
        readings = {"detection": self._per_user(statistics), "total": self._per_user(total[None])}
        return readings | self._read_sum("total", total)

    def read_decisions(self, decided: Complex[Array, "users data"]) -> Readings:
        """All that they tell beyond the payload is in the pattern of their errors."""
        missed = decided - self.symbols
        is_wrong = safe.power(missed) > 1e-3
        wrong = is_wrong.astype(missed.real.dtype)
        share = wrong.mean(1)
        # Over many blocks these become each user's rates of errors, and of bad blocks.
        own = jnp.stack([share, share**2, share > 0, share > 0.25], axis=-1)
        everyone = jnp.broadcast_to(own.mean(0), own.shape)
        readings = {"decisions": jnp.concatenate([own, everyone], axis=-1)[None]}
        readings |= self._read_sum("decisions", jnp.where(is_wrong, missed, 0))
        if self.known_users:
            together = sums.towards_peers(sums.coincidences(wrong), self.known_users)
            readings["decisions_peers"] = jnp.concatenate(
                [readings["decisions_peers"], together], -1
            )
        return readings

    def read_sent(self, sent: Inexact[Array, "rounds aps ..."], form: str) -> Readings:
        """Messages that already hold their noise: the first round's, and their mean."""
        if form == "any":
            sent, form = self._in_known_form(sent)

        def features(messages: Array) -> Array:
            if form == "symbols":
                return self._per_user(messages)
            if form == "gram":
                along = self.directions()
                return jnp.sum(along.conj() * (messages @ along), axis=1).real[..., None]
            return _of_any_form(messages.reshape(*messages.shape[:2], -1))

        def read(messages: Array) -> Readings:
            total = messages.sum(0)
            readings = {"links": features(messages), "sum": features(total[None])}
            if form == "per_user":
                return readings
            return readings | (
                self._read_gram_sum(total) if form == "gram" else self._read_sum("sum", total)
            )

        if len(sent) == 1:
            return read(sent[0])
        return _joined([read(sent[0]), read(sent.mean(0))])

    def read_broadcast(self, broadcast: Array, rounds: int) -> Readings:
        """One array of a declared broadcast, which is read as a further sum."""
        has_rounds = broadcast.ndim > 1 and len(broadcast) == rounds
        sent = broadcast[:, None] if has_rounds else broadcast[None, None]
        dtype = self.symbols.dtype if jnp.iscomplexobj(sent) else self.symbols.real.dtype
        readings = self.read_sent(sent.astype(dtype), "any")
        return {name: features for name, features in readings.items() if name != "links"}

    def _in_known_form(self, sent: Inexact[Array, "rounds aps ..."]) -> tuple[Array, str]:
        """Messages of any shape, in the form that the lengths of their axes suggest."""
        (users, data), first_axes, shape = self.symbols.shape, sent.shape[:2], sent.shape[2:]
        block = jnp.concatenate([self.pilots, self.symbols], axis=1)
        forms = {"symbols": (users, data), "gram": (block.shape[1],) * 2}
        for form, usual in forms.items():
            if jnp.iscomplexobj(sent) and shape in (usual, (1, *usual)):
                return sent.reshape(*first_axes, *usual), form
        for sequences in (block, self.symbols):
            if (length := sequences.shape[1]) in shape:
                rows = jnp.moveaxis(sent, 2 + shape.index(length), 2).reshape(
                    *first_axes, length, -1
                )
                # A message may hold the users' sequences, or their conjugates.
                return jnp.concatenate([sequences.conj() @ rows, sequences @ rows], -1), "per_user"
        if users in shape:
            return jnp.moveaxis(sent, 2 + shape.index(users), 2), "per_user"
        return jnp.repeat(sent[:, :, None], users, axis=2), "per_user"

    @property
    def _informed(self) -> bool:
        return self.mask is not None or self.known_users > 0

    def _per_user(
        self, statistics: Complex[Array, "aps users data"]
    ) -> Float[Array, "aps users features"]:
        """D̂_m split into each user's own symbols, the other users', and noise."""
        mixing, rest = sums.regress(statistics, self.symbols)
        own, crosstalk = jnp.diagonal(mixing, axis1=1, axis2=2), safe.power(mixing)
        leaks = [crosstalk.sum(axis) - safe.power(own) for axis in (1, 2)]
        noise = safe.power(rest).mean(2)
        return jnp.stack([own.real, safe.power(own), safe.power(1 - own), noise, *leaks], axis=-1)

    def _read_sum(self, name: str, total: Complex[Array, "users data"]) -> Readings:
        readings = {}
        mixing, rest = sums.regress(total, self.symbols)
        if self.known_users:
            tables = sums.couplings(mixing, rest, self.symbols)
            readings[f"{name}_peers"] = sums.towards_peers(tables, self.known_users)
        if self.mask is not None:
            signatures = sums.signatures(self.mask, self.symbols)
            readings[f"{name}_switches"] = self._by_ap(
                sums.switches_in_symbols(signatures, rest, self.symbols)
            )
        return readings

    def _read_gram_sum(self, gram: Complex[Array, "slots slots"]) -> Readings:
        readings, length = {}, self.pilots.shape[1]
        if self.known_users:
            along = self.directions()
            table = safe.power(along.conj().T @ gram @ along)
            readings["sum_peers"] = sums.towards_peers(table[..., None], self.known_users)
        if self.mask is not None:
            signatures = sums.signatures(self.mask, self.symbols)
            data = gram[length:, length:]
            links = sums.switches_in_gram(signatures, data, self.symbols)[..., None]
            readings["sum_switches"] = jnp.concatenate([self._by_ap(links), links.max(1)], axis=-1)
        return readings

    def _by_ap(
        self, rows: Float[Array, "aps antennas users kinds"]
    ) -> Float[Array, "aps users features"]:
        """The sum over an AP's rows; and, if they are beams, each one's share."""
        if not self.has_beams:
            return rows.sum(1)
        shares = safe.divide(rows[..., 0], abs(rows[..., 0]).sum(1, keepdims=True))
        return jnp.concatenate([rows.sum(1), shares[:, :_MOST_ENTRIES].mT], axis=-1)

    def _with_noise(
        self, clean: Float[Array, "... aps users"], deviation: Array, spread: Array | float
    ) -> Array:
        share = deviation / clean.shape[-2] ** 0.5 * spread
        return clean + share * standard_normal(self.key, clean.shape, clean.dtype)

    def _noise_of_sum(self, like: Array) -> Array:
        return standard_normal(jax.random.fold_in(self.key, 1), like.shape, like.dtype)


def read_schedule(overdue: Int[Array, "blocks users"], known_users: int) -> Readings:
    """All that packets on a schedule tell beyond the payload is in how late they come."""
    backlog = overdue.T.astype(jnp.float32)
    late = jnp.sign(backlog)
    own = jnp.stack([late.mean(1), late.max(1), backlog.mean(1), backlog[:, -1]], axis=-1)
    everyone = jnp.broadcast_to(own.mean(0), own.shape)
    readings = {"schedule": jnp.concatenate([own, everyone], axis=-1)[None]}
    if known_users:
        falls_behind = (jnp.diff(backlog, axis=1) > 0).astype(jnp.float32)
        together = sums.coincidences(falls_behind)
        readings["schedule_peers"] = sums.towards_peers(together, known_users)
    return readings


def _of_any_form(
    messages: Inexact[Array, "aps users entries"],
) -> Float[Array, "aps users features"]:
    """Their mean and power, the first entries, and how entries correlate with their neighbours.

    If the entries are antennas, those correlations hold the angle; if beams, their shares do.
    """
    power = safe.power(messages).mean(2, keepdims=True)
    features = [messages.real.mean(2, keepdims=True), power]
    if jnp.iscomplexobj(messages):
        features.append(messages.imag.mean(2, keepdims=True))
    if (entries := messages.shape[2]) == 1:
        return jnp.concatenate(features, axis=-1)
    if jnp.iscomplexobj(messages):
        features.append(safe.divide(safe.power(messages[..., :_MOST_ENTRIES]), power))
        for lag in range(1, min(entries, _MOST_LAGS + 1)):
            product = (messages[..., lag:] * messages[..., :-lag].conj()).mean(2, keepdims=True)
            features += [safe.divide(product.real, power), safe.divide(product.imag, power)]
    else:
        features.append(messages[..., :_MOST_ENTRIES])
    return jnp.concatenate(features, axis=-1)


def _joined(parts: list[Readings]) -> Readings:
    return jax.tree.map(lambda *each: jnp.concatenate(each, axis=-1), *parts)


def _energies(
    directions: Complex[Array, "slots users"], sent: Planes, aps: int
) -> dict[str, Array]:
    """dᴴ(J_mᴴJ_m)d for each direction d: what an attacker can read off AP m's Gram matrix."""
    return {"energies": jnp.sum(safe.power(planes.from_planes(sent, aps) @ directions), axis=1)}


def _energies_and_sum(directions: Array, sent: Planes, aps: int) -> dict[str, Array]:
    return _energies(directions, sent, aps) | {"sum": planes.packed_gram(sent)}
