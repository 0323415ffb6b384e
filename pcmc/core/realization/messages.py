"""What the APs send to estimate their channels: the messages themselves, and their sizes."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeAlias

from jaxtyping import Array, Complex, Float, Inexact

from pcmc.core.privacy.two_servers import Servers

Form = Literal["gram", "symbols", "per_user", "any"]


class SentMessages(NamedTuple):
    """Messages as they were sent, with any noise."""

    uplink: Inexact[Array, "rounds aps ..."]
    form: Form
    # A tree of arrays, from a user's estimator.
    broadcast: Any = None


class GramMessages(NamedTuple):
    """Gram matrices before their noise. They are too large to form, and can only be summarised."""

    summarise: Callable[..., Any]
    # Of the summed noise in one round.
    deviation: Array
    # None where every step size is taken, as under a gradient.
    rounds: Array | int | None
    # From the messages' working unit to that of |y|².
    scale: Array | float
    # False if the noise of the only round is drawn with the block's key itself.
    keyed_by_round: bool


class Ballots(NamedTuple):
    """Ballots before their noise, and the deviation of the summed noise."""

    weights: Float[Array, "rounds aps 4 users data"]
    deviation: Array


class PooledRatios(NamedTuple):
    """Likelihood ratios, the decisions that came of them, and what any two servers held."""

    ratios: Float[Array, "rounds edges 2 users aps data"]
    # What every AP is told in each round.
    broadcasts: Float[Array, "rounds edges 2 users data"]
    decisions: Complex[Array, "users data"]
    servers: Servers | None
    # The ring's width, and the ratio that 1 stands for.
    width: int
    step: float


Sent: TypeAlias = SentMessages | GramMessages | Ballots | PooledRatios


class MessageSizes(NamedTuple):
    """What one AP sends and receives in one block."""

    uplink_numbers: int = 0
    downlink_bits: int = 0
    # How many scales go with the numbers when they are quantised.
    scales: int = 0
    # False if the messages are out of the reach of `fronthaul.bits`.
    quantised: bool = True
    # True if the numbers go as additive shares to two servers.
    shared: bool = False
    # The first rounds, in which the servers compare nothing and send the APs their shares.
    open_rounds: int = 0
