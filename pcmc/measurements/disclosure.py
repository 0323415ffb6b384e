"""What a method's messages disclose, and what they cost on the fronthaul."""

from collections.abc import Sequence

from pcmc.core.privacy.guarantee import Kind
from pcmc.core.privacy.two_servers import comparison_cost, ring_bits
from pcmc.core.realization.messages import MessageSizes
from pcmc.methods.contract import Method, Parameters
from pcmc.methods.traffic import detection_sizes, uplink_bytes, whole_bytes
from pcmc.notices import Notice, warning
from pcmc.plan.columns import Column, Row
from pcmc.plan.demands import Demands, Report
from pcmc.plan.simulation import Measurement, Summary
from pcmc.wording import span

_COLUMNS = (
    Column(
        "true_epsilon_sum",
        "the ε at `delta` against an observer of the sum, as sure as `guarantee_kind` says",
        label="ε against an observer of the sum",
    ),
    Column(
        "true_epsilon_per_ap",
        "the same against an observer of each AP's messages",
        label="ε against an observer of each message",
    ),
    Column("observer", "whom the noise was calibrated against"),
    Column("guarantee", "what the guarantee covers"),
    Column(
        "guarantee_kind",
        "`exact`, `conditional`, `claimed` (by your estimator), `refuted` (by an audit), "
        "`decisions`, `silent` (nothing is sent), `none` or `unknown`",
    ),
    Column("honest_aps", "the number of honest APs for which `true_epsilon_sum` holds"),
    Column("fusion", "`detection.fusion`"),
    Column("bits", "`fronthaul.bits`, as it applied to this method"),
    Column("rounds", "how often the APs send"),
    Column(
        "fronthaul_bytes",
        "per AP and block, in both directions, for estimation. A real number takes 32 "
        "bits unless `fronthaul.bits` is set; a rounded one that goes into a secure sum "
        "or to two servers takes the width of the sum",
        label="Fronthaul per AP and block (bytes)",
    ),
    Column(
        "detection_bytes",
        "the same for the detection statistics",
        label="Detection statistics per AP and block (bytes)",
    ),
    Column(
        "server_bytes",
        "with two servers: what they and the dealer send in a block",
        label="Servers' and dealer's traffic per block (bytes)",
    ),
    Column("round_trips", "how often those servers must wait for each other"),
)


class Disclosure(Measurement):
    """The guarantee, the traffic and the tuned parameters. None of them needs a realization."""

    columns = _COLUMNS

    def demands(self) -> Demands:
        return Demands(reads=())

    def report(self, summary: Summary) -> Report:
        method, parameters = summary.simulation.method, summary.parameters
        setup, guarantee = method.setup, method.guarantee(parameters)
        columns: Row = {
            "true_epsilon_sum": guarantee.epsilon_sum,
            "true_epsilon_per_ap": guarantee.epsilon_per_ap,
            "observer": guarantee.observer,
            "guarantee": guarantee.covers,
            "guarantee_kind": guarantee.kind.value,
            "honest_aps": setup.privacy.honest_aps or setup.sizes.aps,
            "fusion": setup.fusion,
            "bits": setup.bits,
        }
        counts = ("rounds", "fronthaul_bytes", "detection_bytes", "server_bytes", "round_trips")
        columns |= dict.fromkeys(counts)
        sizes = method.message_sizes(parameters)
        if sizes is None:
            return Report(columns)
        traffic = _traffic(method, sizes)
        columns["fronthaul_bytes"] = traffic["summed" if guarantee.view == "sum" else "plain"]
        columns["detection_bytes"] = traffic["detection_plain"]
        record = {"traffic": traffic}
        if sizes.uplink_numbers:
            columns["rounds"] = parameters.rounds
            record["tuned"] = {"noise_to_signal": None} | _description(summary)
        if sizes.shared:
            columns |= _two_servers(method, parameters, sizes)
        return Report(columns, record=record)

    @classmethod
    def notices(cls, summaries: Sequence[Summary]) -> list[Notice]:
        drowned = [summary for summary in summaries if _noise_to_signal(summary) > 1]
        papers = [summary for summary in drowned if _uses_papers_noise(summary)]
        others = [summary for summary in drowned if not _uses_papers_noise(summary)]
        notices = [_against_the_paper(papers)] if papers else []
        if others:
            where = " and ".join(f"{name}{_where(own)}" for name, own in _by_method(others).items())
            notices.append(
                Notice(
                    f"the privacy noise drowns the signal of {where}, so a poor or flat result "
                    "there is correct"
                )
            )
        return notices


def _against_the_paper(drowned: list[Summary]) -> Notice:
    """How far the noise of the paper's algorithms is above their signal, and what would mend it."""
    ratios, budgets = [], []
    for name, own in _by_method(drowned).items():
        ratio = _roughly(max(map(_noise_to_signal, own)))
        ratios.append(f"{name}{_where(own)} (up to {ratio} times as strong)")
        # The paper's noise is in proportion to 1/ε.
        level = max(_noise_to_signal(x) * x.simulation.method.setup.privacy.epsilon for x in own)
        budgets.append(f"{_roughly(level)} for {name}")
    return warning(
        "against the paper's claim of accuracy at ε=1, the privacy noise drowns the signal of "
        f"{' and of '.join(ratios)}; the signal would match it only at an ε of about "
        f"{' and '.join(budgets)}, as docs/paper.md explains"
    )


def _roughly(number: float) -> str:
    return f"{float(f'{number:.2g}'):,.10g}"


def _by_method(summaries: list[Summary]) -> dict[str, list[Summary]]:
    groups: dict[str, list[Summary]] = {}
    for summary in summaries:
        groups.setdefault(summary.simulation.name, []).append(summary)
    return groups


def _where(summaries: list[Summary]) -> str:
    axis = summaries[0].simulation.axis
    return f" at {axis}={span(x.simulation.value or 0 for x in summaries)}" if axis else ""


def _noise_to_signal(summary: Summary) -> float:
    return _description(summary).get("noise_to_signal") or 0


def _uses_papers_noise(summary: Summary) -> bool:
    return summary.simulation.method.guarantee(summary.parameters).kind == Kind.CONDITIONAL


def _description(summary: Summary) -> Row:
    simulation = summary.simulation
    return simulation.method.describe(summary.parameters, simulation.scene.typical_snr[0])


def _traffic(method: Method, sizes: MessageSizes) -> Row:
    """Bytes per AP and block: sent as they are, or into a secure sum."""
    setup, down = method.setup, whole_bytes(sizes.downlink_bits)
    aps, users, slots = setup.sizes.aps, setup.sizes.users, setup.sizes.data_slots
    detection = detection_sizes(users * slots, setup.fusion, setup.shapes.modulation)
    if setup.fusion == "centralized":
        # The samples, the estimate, and each antenna's error.
        samples = 2 * setup.sizes.rf_chains * slots
        detection = MessageSizes(samples + setup.sizes.antennas * (2 * users + 1))
    return {
        "plain": uplink_bytes(sizes, setup.bits) + down,
        "summed": uplink_bytes(sizes, setup.bits, summed_over=aps) + down,
        "detection_plain": uplink_bytes(detection, setup.bits),
        "detection_summed": uplink_bytes(detection, setup.bits, summed_over=aps),
    }


def _two_servers(method: Method, parameters: Parameters, sizes: MessageSizes) -> Row:
    """An AP sends one share of each number, and gets each server's share of its sign or its sum."""
    aps, bits = method.setup.sizes.aps, method.setup.bits
    each_round = sizes.uplink_numbers // parameters.rounds
    assert bits is not None
    width, compared = ring_bits(aps, bits), parameters.rounds - sizes.open_rounds
    cost = comparison_cost(width)
    received = 2 * each_round * (compared + width * sizes.open_rounds)
    between = compared * each_round * (cost.between_servers_bits + cost.from_dealer_bits)
    return {
        "fronthaul_bytes": uplink_bytes(sizes, bits, summed_over=aps) + whole_bytes(received),
        "server_bytes": whole_bytes(between),
        "round_trips": compared * cost.round_trips,
    }
