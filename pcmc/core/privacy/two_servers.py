"""Two servers find the signs of a sum over APs, and neither learns anything else.

Every value is split into two shares that add up to it modulo 2^width, and each server holds one.
This assumes servers that follow the protocol and do not collude, with each other or with the
dealer. The random numbers are a simulator's, and not fit for cryptography.
"""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int32, PRNGKeyArray, UInt32

from pcmc.core.numerics import loops
from pcmc.core.numerics.draws import random_words
from pcmc.core.numerics.rounding import steps

# One word for each comparison.
Words: TypeAlias = UInt32[Array, "*batch slots"]


class Triple(NamedTuple):
    """A server's XOR shares of random bits u and v, and of u AND v. Bit i serves step i."""

    u: Words
    v: Words
    product: Words


class Server(NamedTuple):
    """All that one server holds when the comparison is over."""

    # From the APs, and their sum.
    shares: UInt32[Array, "*batch aps slots"]
    total: Words
    # From the dealer.
    triple: Triple
    # From the other server: two masked bits in each step.
    received: UInt32[Array, "steps 2 *batch slots"]
    # Its share of the answer, which it sends to the APs.
    answer: Words


class Servers(NamedTuple):
    first: Server
    second: Server


class ComparisonCost(NamedTuple):
    """The traffic of one comparison that no AP carries."""

    between_servers_bits: int
    from_dealer_bits: int
    round_trips: int


def ring_bits(aps: int, bits: int) -> int:
    """The width of the ring that holds a signed sum of `aps` values of `bits` each."""
    return (aps * steps(bits)).bit_length() + 1


def comparison_cost(width: int) -> ComparisonCost:
    """Each carry opens two bits each way. Seeds give all of a triple but one share of u AND v."""
    carries = width - 1
    return ComparisonCost(
        between_servers_bits=4 * carries, from_dealer_bits=carries, round_trips=carries
    )


def compare_with_zero(
    key: PRNGKeyArray, values: Int32[Array, "*batch aps slots"], width: int
) -> tuple[Bool[Array, "*batch slots"], Servers]:
    """Whether each sum over APs is above zero, as the APs learn it; and what each server holds."""
    ap_key, dealer_key = jax.random.split(key)
    ring = jnp.uint32(2**width - 1)
    # Each AP draws the first server's share from a seed that the two have, and sends the other.
    first_shares = random_words(ap_key, values.shape) & ring
    second_shares = (values.astype(jnp.uint32) - first_shares) & ring
    first_total, second_total = (
        shares.sum(-2, dtype=jnp.uint32) & ring for shares in (first_shares, second_shares)
    )
    # A sum is above zero exactly when the sum less 1 has its top bit clear.
    first_term = (first_total - 1) & ring
    first_triple, second_triple = _deal(dealer_key, first_total.shape)

    def carry_step(carries: tuple[Array, Array], place: Array) -> tuple[tuple[Array, Array], tuple]:
        """c′ = c ⊕ ((a ⊕ c) ∧ (b ⊕ c)), where the first server knows a and the second b."""
        first_carry, second_carry = carries
        mine, theirs = (
            Triple(*(_bit(word, place) for word in triple))
            for triple in (first_triple, second_triple)
        )
        a, b = _bit(first_term, place), _bit(second_total, place)
        first_says = jnp.stack([a ^ first_carry ^ mine.u, first_carry ^ mine.v])
        second_says = jnp.stack([second_carry ^ theirs.u, b ^ second_carry ^ theirs.v])
        # Both now know the two factors under the masks u and v.
        left, right = first_says ^ second_says
        first_carry ^= _share_of_and(mine, left, right) ^ (left & right)
        second_carry ^= _share_of_and(theirs, left, right)
        return (first_carry, second_carry), (second_says, first_says)

    none, top = jnp.zeros_like(first_total), jnp.uint32(width - 1)
    (first_carry, second_carry), (to_first, to_second) = loops.scan(
        carry_step, (none, none), jnp.arange(width - 1, dtype=jnp.uint32)
    )
    first_answer = _bit(first_term, top) ^ first_carry
    second_answer = _bit(second_total, top) ^ second_carry
    servers = Servers(
        Server(first_shares, first_total, first_triple, to_first, first_answer),
        Server(second_shares, second_total, second_triple, to_second, second_answer),
    )
    return first_answer == second_answer, servers


def as_signed(words: UInt32[Array, "*shape"], width: int) -> Int32[Array, "*shape"]:
    """Elements of the ring as numbers about zero."""
    return (words << (32 - width)).astype(jnp.int32) >> (32 - width)


def _deal(key: PRNGKeyArray, shape: tuple[int, ...]) -> tuple[Triple, Triple]:
    first_u, first_v, first_product, second_u, second_v = random_words(key, (5, *shape))
    product = (first_u ^ second_u) & (first_v ^ second_v)
    return (
        Triple(first_u, first_v, first_product),
        Triple(second_u, second_v, product ^ first_product),
    )


def _share_of_and(triple: Triple, left: Array, right: Array) -> Array:
    return triple.product ^ (left & triple.v) ^ (right & triple.u)


def _bit(words: Array, place: Array) -> Array:
    return (words >> place) & 1
