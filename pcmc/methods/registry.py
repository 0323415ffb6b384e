"""The list of methods, and the one way to a method that is ready to run."""

from collections.abc import Callable, Mapping, Sequence

from pcmc.errors import InputError
from pcmc.methods.base import Method, Need, Setup
from pcmc.methods.decision_feedback import DecisionFeedback
from pcmc.methods.fw import PrintedFrankWolfe
from pcmc.methods.fw_tight import TightFrankWolfe
from pcmc.methods.genie import Genie
from pcmc.methods.local import Local
from pcmc.methods.npfw import NoiselessFrankWolfe
from pcmc.methods.npsvd import NoiselessSvd
from pcmc.methods.pilot_lmmse import PilotLmmse
from pcmc.methods.pilot_only import PilotOnly
from pcmc.methods.svd import PrintedSvd
from pcmc.methods.svd_tight import TightSvd
from pcmc.methods.symbol_vote import SymbolVote
from pcmc.methods.traffic import Fronthaul, detection_bytes
from pcmc.model.signals import Modulation
from pcmc.numerics.checks import checked, require

# In the order of a figure's legend.
_LISTED: tuple[type[Method], ...] = (
    PrintedFrankWolfe,
    PrintedSvd,
    TightFrankWolfe,
    TightSvd,
    SymbolVote,
    DecisionFeedback,
    NoiselessFrankWolfe,
    NoiselessSvd,
    PilotOnly,
    PilotLmmse,
    Local,
    Genie,
)
METHODS = {method.name: method for method in _LISTED}
MAX_ENTRIES = 2**26
_WITHOUT = {
    "gains": "needs gains (APs × users, the mean of |h|²)",
    "noise": "needs the receiver noise",
    "own_pilots": "cannot tell apart users that share a pilot",
    "symbols": "needs the true symbols",
}


def prepare(
    kinds: Sequence[Callable[[Setup], Method]], setup: Setup, lacking: Mapping[Need, str]
) -> list[Method]:
    """The methods at this setup, checked. `lacking` says how to supply what the caller has not."""
    honest, aps = setup.privacy.honest_aps, setup.sizes.aps
    if honest and honest > aps:
        raise InputError(f"{honest} honest APs are more than the {aps} that there are; give fewer")
    methods = [kind(setup) for kind in kinds]
    for need, fix in lacking.items():
        if need in ("gains", "noise") and setup.detection.fusion == "likelihood":
            raise InputError(f"likelihood fusion {_WITHOUT[need]}; {fix}, or use the average")
        if names := [method.name for method in methods if need in method.needs]:
            others = ", ".join(runnable(lacking))
            raise InputError(f"{', '.join(names)} {_WITHOUT[need]}; {fix}, or use one of {others}")
    for method in methods:
        likelihoods = setup.sizes.edges() if setup.detection.fusion == "likelihood" else {}
        refuse_large(setup.sizes.arrays() | method.arrays() | likelihoods)
    return methods


def runnable(lacking: Mapping[Need, str]) -> list[str]:
    return [name for name, kind in METHODS.items() if kind.needs.isdisjoint(lacking)]


def refuse_large(arrays: Mapping[str, int]) -> None:
    for name, size in arrays.items():
        if size > MAX_ENTRIES:
            raise InputError(f"{name} is {size:,}, past the limit of {MAX_ENTRIES:,}; lower one")


@checked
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
        modulation: "qpsk" or "16qam", which has three times as many likelihood ratios.
        fusion: "average" or "likelihood", for the detection statistics.

    Returns:
        Bytes per AP and block: `uplink` and `downlink` for channel estimation, and `detection`.

    Example:
        >>> import pcmc
        >>> pcmc.fronthaul_bytes("svd", users=5, pilot_slots=5, data_slots=95)
        Fronthaul(uplink=40000, downlink=4000, detection=3800)
    """
    require(method in METHODS, f"`method` must be one of {', '.join(METHODS)}, not {method!r}")
    covered = data_slots if voted_slots is None else voted_slots
    require(covered <= data_slots, f"`voted_slots` is {covered}, more than `data_slots`")
    require(fusion in ("average", "likelihood"), "`fusion` must be 'average' or 'likelihood'")
    messages = METHODS[method].message_bytes(
        (users, pilot_slots, covered), rounds, modulation, bits
    )
    return Fronthaul(*messages, detection_bytes(users * data_slots, fusion, modulation, bits))
