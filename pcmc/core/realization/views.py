"""What each party receives in one block, in full and with its noise."""

from typing import NamedTuple, TypeAlias

import jax.numpy as jnp
from jaxtyping import Array, Inexact, PRNGKeyArray

from pcmc.core.numerics import safe
from pcmc.core.numerics.draws import keys_of_rounds
from pcmc.core.privacy.mechanism import noisy_ballots, noisy_grams
from pcmc.core.privacy.two_servers import as_signed
from pcmc.core.realization.block import Block
from pcmc.core.realization.detection import Detected
from pcmc.core.realization.kernel import Outcome
from pcmc.core.realization.messages import Ballots, GramMessages, PooledRatios, Sent, SentMessages
from pcmc.errors import InputError

# By view, and then by what is received: "messages", "broadcast", "detection" or "decisions".
Views: TypeAlias = dict[str, dict[str, Array]]


class Release(NamedTuple):
    """How a method's messages are sent."""

    method: str
    aps: int
    bits: int | None
    rounds: int
    # The view of the method's guarantee.
    granted: str | None


def views_of(release: Release, block: Block, outcome: Outcome, detected: Detected | None) -> Views:
    """Messages have a first axis of rounds, and then one of APs unless they are summed."""
    sent, granted = outcome.messages, release.granted
    each: dict[str, Array] = {}
    if sent is not None:
        each["messages"] = messages_of(sent, block.key, release)
    summed = {name: messages.sum(1) for name, messages in each.items()}
    if isinstance(sent, SentMessages) and sent.broadcast is not None:
        each["broadcast"] = summed["broadcast"] = sent.broadcast
    views: Views = {"blind": {}}
    if granted:
        views |= {"per_ap": each, "sum": summed}
    if detected:
        beside = each if granted == "per_ap" else summed
        views["with_detection"] = beside | {"detection": detected.statistics}
        views["detection_sum"] = summed | {"detection": detected.total}
    if isinstance(sent, PooledRatios):
        views["decisions"] = {"decisions": sent.decisions}
        views["one_ap"] = {"messages": sent.broadcasts}
        if sent.servers:
            first, second = sent.servers
            views["one_server"] = {"messages": _by_ap(as_signed(second.shares, sent.width))}
            total = as_signed(first.total + second.total, sent.width)
            views["both_servers"] = {"messages": total * sent.step}
    return views


def messages_of(
    sent: Sent, key: PRNGKeyArray, release: Release
) -> Inexact[Array, "rounds aps ..."]:
    """What each AP sent, with its noise. `key` is the method's."""
    name, aps, bits, rounds, _ = release
    keys = keys_of_rounds(key, rounds)
    match sent:
        case SentMessages():
            return sent.uplink
        case PooledRatios():
            return _by_ap(sent.ratios)
        case Ballots():
            return noisy_ballots(keys, sent.weights, sent.deviation, bits)
        case GramMessages():
            keys = keys if sent.keyed_by_round else key[None]
            grams = noisy_grams(keys, sent.summarise, sent.deviation, aps, bits)
            messages = safe.rescale(grams, sent.scale)
            if sent.rounds is None:
                return messages
            # A tuner may have chosen fewer rounds than there is room for.
            is_sent = jnp.arange(len(messages)) < sent.rounds
            return jnp.where(is_sent[:, None, None, None], messages, 0)
    raise InputError(
        f"the messages of {name} are of no known kind; see core/realization/messages.py"
    )


def _by_ap(ratios: Array) -> Inexact[Array, "rounds aps edges 2 users data"]:
    return jnp.moveaxis(ratios, 4, 1)
