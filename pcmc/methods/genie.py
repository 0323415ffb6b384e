"""LMMSE with every symbol known: the limit of what an estimator can reach."""

import math

import jax.numpy as jnp

from pcmc.attack.readings import Eavesdropper
from pcmc.methods.base import Block, Inputs, Kernel, Method, Parameters, Transcript
from pcmc.methods.pilot_lmmse import from_known_symbols
from pcmc.privacy.guarantee import Guarantee


def _kernel(block: Block, inputs: Inputs, eavesdropper: Eavesdropper | None) -> Transcript:
    assert block.symbols is not None
    return from_known_symbols(block.seen, jnp.concatenate([block.seen.pilots, block.symbols], 1))


class Genie(Method):
    name = "genie"
    look = ("#000000", "*", "-.")
    needs = frozenset({"gains", "noise", "symbols"})
    reads = ("knowledge",)

    def kernel(self) -> Kernel:
        return Kernel(_kernel)

    def guarantee(self, parameters: Parameters) -> Guarantee:
        covers = "none: a limit that is given the symbols, not a protocol"
        return Guarantee(covers, math.inf, math.inf)
