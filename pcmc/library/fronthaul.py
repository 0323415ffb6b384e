"""A built-in method's bytes on the fronthaul, from its sizes alone."""

import dataclasses
from typing import Any

import jax

from pcmc.config.radio import MAX_APS
from pcmc.config.schema import Privacy
from pcmc.core.estimators.interface import Observation
from pcmc.core.model.signals import Modulation
from pcmc.core.numerics.checks import checked, require
from pcmc.core.numerics.ranges import COUNT, NON_NEGATIVE
from pcmc.core.realization.block import Sizes
from pcmc.methods.contract import Parameters
from pcmc.methods.registry import METHODS
from pcmc.methods.setup import Setup
from pcmc.methods.traffic import Fronthaul, detection_sizes, uplink_bytes, whole_bytes

# With next to no noise, a vote covers every slot that it is given.
_NO_NOISE = Privacy(epsilon=1e12, delta=0.5, observer="sum")


@checked(
    users=COUNT,
    pilot_slots=NON_NEGATIVE,
    data_slots=COUNT,
    rounds=COUNT,
    voted_slots=NON_NEGATIVE,
    bits=COUNT,
    summed_over=COUNT,
)
def fronthaul_bytes(
    method: str,
    *,
    users: int,
    pilot_slots: int,
    data_slots: int,
    rounds: int = 1,
    voted_slots: int | None = None,
    bits: int | None = None,
    modulation: Modulation = "qpsk",
    fusion: str = "average",
    summed_over: int | None = None,
) -> Fronthaul:
    """What a method puts on the fronthaul: bytes = real numbers × bits / 8.

    A Hermitian matrix counts as τ_c² real numbers.

    Args:
        method: The name of a built-in method.
        users: K.
        pilot_slots: τ_p.
        data_slots: τ_d.
        rounds: How many times the APs send, for a method that sends more than once.
        voted_slots: The data slots that messages are about; default: all. In heavy noise
            `symbol_vote` votes on fewer, and a sweep counts only those.
        bits: For each real number from an AP; None is 32. A message with a scale adds 4 bytes.
        modulation: Such as "qpsk" or "16qam", which has three times as many likelihood ratios.
        fusion: "average" or "likelihood", for the detection statistics.
        summed_over: With `bits`, the APs in a secure sum, whose width each number then needs.

    Returns:
        Bytes per AP and block: `uplink` and `downlink` for channel estimation, and `detection`.

    Examples:
        >>> import pcmc
        >>> pcmc.fronthaul_bytes("svd", users=5, pilot_slots=5, data_slots=95)
        Fronthaul(uplink=40000, downlink=4000, detection=3800)
    """
    require(method in METHODS, f"`method` must be one of {', '.join(METHODS)}, not {method!r}")
    covered = data_slots if voted_slots is None else voted_slots
    require(covered <= data_slots, f"`voted_slots` is {covered}, more than `data_slots`")
    require(fusion in ("average", "likelihood"), "`fusion` must be 'average' or 'likelihood'")
    unused: Any = dict.fromkeys(field.name for field in dataclasses.fields(Observation))
    setup = Setup(
        name=method,
        sizes=Sizes(MAX_APS, 1, 1, int(users), int(pilot_slots), int(covered)),
        shapes=Observation(**unused | {"modulation": modulation}),
        privacy=_NO_NOISE,
        settings={each.name: each.declaration.default for each in METHODS[method].settings},
        eigensolver="exact",
        unit=1.0,
    )
    with jax.ensure_compile_time_eval():
        sizes = METHODS[method](setup).message_sizes(Parameters(rounds))
    assert sizes is not None
    detection = detection_sizes(users * data_slots, fusion, modulation)
    return Fronthaul(
        uplink_bytes(sizes, bits, summed_over),
        whole_bytes(sizes.downlink_bits),
        uplink_bytes(detection, bits, summed_over),
    )
