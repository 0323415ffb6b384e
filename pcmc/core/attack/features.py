"""From the messages that a method returns to the attacker's readings."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array

from pcmc.core.attack.contract import SideInformation
from pcmc.core.attack.readings import Eavesdropper, Readings, read_schedule
from pcmc.core.attack.sums import peers
from pcmc.core.coding.packets import PacketFormat
from pcmc.core.privacy.schedule import Schedule
from pcmc.core.privacy.two_servers import as_signed
from pcmc.core.realization.block import Block
from pcmc.core.realization.detection import Detected
from pcmc.core.realization.kernel import Outcome
from pcmc.core.realization.messages import Ballots, GramMessages, PooledRatios, Sent, SentMessages
from pcmc.core.realization.scoring import PENDING, Scores
from pcmc.core.realization.views import Release, views_of
from pcmc.core.receiver.likelihood import as_statistics
from pcmc.errors import InputError

_READING, _PACKETS = "reading_", PENDING + "schedule"


def reading_name(attacker: str, view: str) -> str:
    """The name of a user's attacker's features. Built-in readings have no @ in theirs."""
    return f"{attacker}@{view}"


def side_information(block: Block, known_users: int, knows_switches: bool) -> SideInformation:
    assert block.symbols is not None
    assert block.ap_positions is not None and block.user_positions is not None
    known = jnp.asarray(peers(len(block.symbols), known_users).T)
    return SideInformation(
        symbols=block.symbols,
        pilots=block.observation.pilots,
        ap_positions=block.ap_positions,
        mask=block.observation.mask if knows_switches else None,
        peers=known,
        peer_positions=block.user_positions[known],
    )


@dataclass(frozen=True)
class OwnFeatures:
    """Calls each attacker's `features` on the views that it reads."""

    release: Release
    # An attacker's name, its function, and one view.
    readers: tuple[tuple[str, Callable[..., Any], str], ...]

    def __call__(
        self, block: Block, outcome: Outcome, detected: Detected, known: SideInformation
    ) -> dict[str, Array]:
        views, dtype = views_of(self.release, block, outcome, detected), block.true_gains.dtype
        return {
            reading_name(name, view): jnp.asarray(features(views[view], known), dtype)
            for name, features, view in self.readers
        }


@dataclass(frozen=True)
class AttackFeatures:
    """Reads one block's messages."""

    blocks: int
    known_users: int
    knows_switches: bool
    # True if the method says that it sends something to estimate the channel.
    expects_messages: bool
    for_built_ins: bool = True
    own: OwnFeatures | None = None

    def __call__(
        self, block: Block, outcome: Outcome, detected: Detected | None
    ) -> dict[str, Array]:
        assert detected is not None and block.symbols is not None
        eavesdropper = Eavesdropper(
            # Methods fold small integers into their key; this one is apart from all of them.
            key=jax.random.fold_in(block.key, 2**31 - 1),
            pilots=block.observation.pilots,
            symbols=block.symbols,
            mask=block.observation.mask if self.knows_switches else None,
            known_users=self.known_users,
            has_beams=block.observation.basis is not None,
        )
        readings: Readings = {}
        if self.for_built_ins:
            readings |= eavesdropper.read_detection(detected.statistics, detected.total)
            if self.expects_messages or outcome.messages is not None:
                readings |= _read(eavesdropper, outcome.messages, len(block.observation.y))
        if self.own:
            known = side_information(block, self.known_users, self.knows_switches)
            readings |= self.own(block, outcome, detected, known)
        return {_READING + name: values for name, values in readings.items()}


@dataclass(frozen=True)
class ScheduleFeatures(AttackFeatures):
    """Also decodes every block's packets, queues them, and reads what is handed on."""

    _: KW_ONLY
    format: PacketFormat
    schedule: Schedule

    def __call__(self, block: Block, outcome: Outcome, detected: Detected | None) -> dict[str, Any]:
        heard = self.format.hear(block, outcome, None)
        return super().__call__(block, outcome, detected) | {_PACKETS: heard}

    def finish(self, pending: dict[str, Any]) -> dict[str, Array]:
        is_lost = jax.vmap(self.format.lost)(pending[_PACKETS])[:, 0]
        overdue = self.schedule.overdue(is_lost)[self.schedule.delay - 1 :]
        readings = read_schedule(overdue, self.known_users)
        late = {"delivery_late_users": (overdue > 0).any(0).mean(dtype=jnp.float32)}
        return {_READING + name: values for name, values in readings.items()} | late


def split_readings(scores: Scores) -> tuple[Scores, Scores]:
    """The readings, and all other scores."""
    others = {name: x for name, x in scores.items() if not name.startswith(_READING)}
    readings = {name.removeprefix(_READING): x for name, x in scores.items() if name not in others}
    return readings, others


def _read(eavesdropper: Eavesdropper, messages: Sent | None, aps: int) -> Readings:
    match messages:
        case GramMessages():
            assert messages.rounds is not None
            summaries = messages.summarise(eavesdropper.listen_to_grams(aps))
            return eavesdropper.read_grams(
                summaries, messages.deviation, messages.rounds, messages.scale
            )
        case Ballots():
            return eavesdropper.read_ballots(messages.weights, messages.deviation)
        case SentMessages():
            readings = eavesdropper.read_sent(messages.uplink, messages.form)
            for part in jax.tree.leaves(messages.broadcast):
                heard = eavesdropper.read_broadcast(jnp.asarray(part), len(messages.uplink))
                for name, features in heard.items():
                    own = name.replace("sum", "declared")
                    earlier = [readings[own]] if own in readings else []
                    readings[own] = jnp.concatenate([*earlier, features], axis=-1)
            return readings
        case PooledRatios():
            ratios = messages.ratios
            if messages.servers:
                # As whole numbers, their sum is exactly that of the servers' totals.
                ratios = jnp.round(ratios / messages.step)
            readings = _read_ratios(eavesdropper, ratios)
            readings |= eavesdropper.read_decisions(messages.decisions)
            broadcast = _read_ratios(eavesdropper, messages.broadcasts[..., None, :], last=-2)
            readings |= {f"broadcast_{name}": x for name, x in broadcast.items() if name != "links"}
            return readings | _read_servers(eavesdropper, messages)
    # To read nothing would score as a blind guess, which looks like perfect privacy.
    raise InputError(
        f"the attacker cannot read the messages of this method ({type(messages).__name__}); "
        "return them in its Outcome, as one of the kinds in core/realization/messages.py"
    )


def _read_ratios(eavesdropper: Eavesdropper, ratios: Array, last: int = -1) -> Readings:
    """The first round's and a late one's."""
    ends = jnp.stack([as_statistics(ratios[0]), as_statistics(ratios[max(last, -len(ratios))])])
    return eavesdropper.read_sent(ends, "symbols")


def _read_servers(eavesdropper: Eavesdropper, messages: PooledRatios) -> Readings:
    """Shares are read just as ratios are: the second server's, and both servers' totals added."""
    if messages.servers is None:
        return {}

    def read(words: Array) -> Readings:
        values = as_signed(words, messages.width).astype(messages.ratios.dtype)
        return _read_ratios(eavesdropper, values)

    first, second = messages.servers
    # The first server's shares come from seeds, and cannot depend on anything.
    alone = {f"server_{name}": x for name, x in read(second.shares).items()}
    both = read((first.total + second.total)[..., None, :])
    return alone | {f"servers_{name}": x for name, x in both.items() if name != "links"}
