"""A user's payload in one block as a packet: data, a CRC, the code, an interleaver, a scrambler.

A fresh scrambling sequence makes any codeword's symbols uniform and independent. So a block draws
its symbols as it does without a code, and the sequence is whatever turns the codeword into those.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, UInt32

from pcmc.core.coding import ratios
from pcmc.core.coding.ldpc import ldpc_decode, ldpc_encode
from pcmc.core.numerics.draws import random_words
from pcmc.core.realization.block import Block
from pcmc.core.realization.detection import Detected
from pcmc.core.realization.kernel import Outcome

# Without their leading terms: CRC16 and CRC24A of 3GPP TS 38.212, and Ethernet's CRC-32.
CRC_POLYNOMIALS = {16: 0x1021, 24: 0x864CFB, 32: 0x04C11DB7}


def crc(data: Bool[Array, "*words length"], bits: int) -> Bool[Array, "*words bits"]:
    """The remainder of data·x^bits, with the highest power first."""
    matrix = _crc_matrix(data.shape[-1], bits)
    return jnp.matmul(data.astype(jnp.float32), matrix, precision="highest") % 2 == 1


@functools.lru_cache(maxsize=16)
def _crc_matrix(length: int, bits: int) -> np.ndarray:
    """Each data bit's own remainder."""
    remainder, remainders = CRC_POLYNOMIALS[bits], []
    for _ in range(length):
        remainders.append(remainder)
        remainder <<= 1
        if remainder >= 2**bits:
            remainder = remainder % 2**bits ^ CRC_POLYNOMIALS[bits]
    return (np.array(remainders[::-1])[:, None] >> np.arange(bits)[::-1] & 1).astype(np.float32)


class Heard(NamedTuple):
    """What the receivers of one block hand to their decoders, and the key of its data."""

    # Each bit's ratio in favour of the value that was sent, in the codeword's order. `lost` gives
    # them the signs of a codeword, as descrambling does, so the decoder never sees the truth.
    toward_truth: Float[Array, "*receivers users n"]
    key_data: UInt32[Array, " words"]


@dataclass(frozen=True)
class PacketFormat:
    """k bits of data and CRC, sent as n. If the two are equal, there is no code."""

    k: int
    n: int
    crc_bits: int
    iterations: int

    @property
    def data_bits(self) -> int:
        return self.k - self.crc_bits

    def hear(self, block: Block, outcome: Outcome, detected: Detected | None) -> Heard:
        """The receivers are the detection in the clear, if given, and any decisions of a method."""
        assert block.symbols is not None
        modulation, own, each = block.observation.modulation, outcome.estimate.private_symbols, []
        if detected and detected.ratios is not None:
            each.append(ratios.from_level_ratios(detected.ratios, modulation))
        elif detected:
            each.append(ratios.from_statistic(detected.total, modulation))
        if own is not None and outcome.ratios is not None:
            # Only the signs of those ratios leave the box.
            each.append(ratios.from_decisions(own, modulation, self.k / self.n))
        elif own is not None:
            each.append(ratios.from_statistic(own, modulation))
        heard = jnp.stack(each).astype(jnp.float32)
        toward_truth = jnp.where(ratios.bits_of(block.symbols, modulation), -heard, heard)
        # Methods fold small integers into their key; this one is apart from all of them.
        key = jax.random.fold_in(block.key, 2**31 - 3)
        # This order undoes the interleaver of TS 38.212, section 5.4.2.2.
        return Heard(
            toward_truth.reshape(*toward_truth.shape[:2], self.n), jax.random.key_data(key)
        )

    def lost(self, heard: Heard) -> Bool[Array, "*receivers users"]:
        """Whether a packet fails its check, or passes it with wrong data."""
        key = jax.random.wrap_key_data(heard.key_data, impl="threefry2x32")
        data = random_words(key, (heard.toward_truth.shape[-2], self.data_bits)) & 1 == 1
        packet = jnp.concatenate([data, crc(data, self.crc_bits)], axis=-1)
        codeword = packet if self.k == self.n else ldpc_encode(packet, self.n)
        descrambled = jnp.where(codeword, -heard.toward_truth, heard.toward_truth)
        if self.k == self.n:
            decoded = descrambled < 0
        else:
            decoded = ldpc_decode(descrambled, self.k, iterations=self.iterations) == 1
        own, check = decoded[..., : self.data_bits], decoded[..., self.data_bits :]
        return (crc(own, self.crc_bits) != check).any(-1) | (own != data).any(-1)
