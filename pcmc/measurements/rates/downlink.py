"""Each user's downlink rate under the book's precoders."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field

from pcmc.config.declaration import Affects, Setting, key, when
from pcmc.config.values import Auto, Integer, Number, Positive, Section
from pcmc.core.model.grid import Grid
from pcmc.core.model.network import Network
from pcmc.core.rates.combining import COMBINER_LABELS, is_local
from pcmc.core.rates.downlink.bounds import Normalization
from pcmc.core.rates.downlink.kernel import (
    DownlinkConstants,
    DownlinkRatesFromMeans,
    DownlinkTerms,
    Transmitters,
)
from pcmc.core.rates.downlink.power import RULES, Budget
from pcmc.core.rates.downlink.schemes import (
    PRECODERS,
    SCHEME_LABELS,
    processor_learns,
    scheme_label,
    schemes_of,
    split_name,
)
from pcmc.core.rates.estimation import EstimateProperties
from pcmc.core.rates.jackknife import Solution
from pcmc.core.rates.rated_slots import RatedSlots
from pcmc.core.realization.scoring import Scores
from pcmc.errors import InputError
from pcmc.fingerprints import digest
from pcmc.measurements.rates import reporting
from pcmc.measurements.rates.averaging import RateMeasurement
from pcmc.measurements.rates.estimates import (
    constants_of,
    estimation_of,
    exact_mr_means,
    properties_of,
    rated_slots,
)
from pcmc.measurements.rates.planning import (
    check_layouts,
    check_schemes,
    check_size,
    key_suffix,
    unread_knowledge,
)
from pcmc.measurements.rates.plugins import OwnCombiners, own_combiners
from pcmc.measurements.rates.serving import ServingClusters, plan_clusters
from pcmc.methods.contract import Method, Parameters
from pcmc.notices import Notice, warning
from pcmc.plan.columns import Row
from pcmc.plan.demands import CostEstimate, Demands, Report
from pcmc.plan.simulation import Point, Simulation, Summary

DOWNLINK = reporting.Direction(
    "downlink",
    "downlink",
    "downlink_se",
    "cpu_learns",
    "to precode, the central processor learns",
    scheme_label,
)


class DownlinkSettings(Section):
    schemes: tuple[str, ...] = key(
        (), "the precoders whose rates are reported: built in, or plugins"
    )
    ap_power_mw: Annotated[Positive, Field(ge=1e-12, le=1e12)] = key(
        200, "each AP's budget", label="Power of an AP (mW)"
    )
    power: str = key(
        "fractional", "or `equal`, `max_min`, `sum_se`, or a plugin", label="Power control"
    )
    exponent: Annotated[Number, Field(ge=-1, le=1)] | Auto = key(
        "auto",
        "of fractional power; `auto` is −0.5 if centralized, and 0.5 if distributed",
        needs=when("downlink.power", "fractional"),
    )
    kappa: Annotated[Number, Field(ge=0, le=1)] = key(
        0.5, "of centralized fractional power", needs=when("downlink.power", "fractional")
    )
    payload_slots: Annotated[Integer, Field(ge=0)] | Auto = key(
        "auto",
        "uplink slots for a method that estimates from the payload; `auto` is half of τ_d, "
        "raised to the end of an OFDM symbol",
        label="Uplink payload (slots)",
    )
    normalization: Normalization = key(
        "mean",
        "whether a precoder has its power in the mean over the fading, or in every block",
        label="Normalization",
    )


@dataclass(frozen=True, eq=False)
class DownlinkRates(RateMeasurement):
    """Sums the moments of each direction over a layout, and then scales it and rates it."""

    downlink: DownlinkSettings
    transmitters: Transmitters
    serving: ServingClusters
    own: OwnCombiners
    rated: RatedSlots | None
    # The data slots that carry the uplink; the downlink has the others.
    payload_slots: int
    # From a user's rule, by layout.
    shares: np.ndarray | None
    # What its sums depend on, beside the simulation's identity.
    extras: dict[str, Any]
    work_per_ap: float

    settings = (
        Setting(
            "downlink",
            DownlinkSettings,
            key(DownlinkSettings(), "the downlink's rates", affects=Affects.EXPERIMENT),
        ),
    )

    columns = DOWNLINK.columns(SCHEME_LABELS)

    @classmethod
    def plan(cls, point: Point, method: Method) -> Self | None:
        downlink, scene = point.config.value("downlink"), point.scene
        if not downlink.schemes:
            if downlink != DownlinkSettings():
                raise InputError("the downlink keys apply only to its rates; set downlink.schemes")
            return None
        own = own_combiners(point, "downlink.schemes", split_name, COMBINER_LABELS)
        known = schemes_of([*PRECODERS, *dict(own.named)])
        check_schemes("downlink.schemes", downlink.schemes, known)
        check_layouts(point, "downlink.schemes")
        if scene.system.pilot_placement != "first":
            raise InputError(
                "a precoder cannot wait for later pilots, so downlink.schemes needs "
                "system.pilot_placement=first"
            )
        properties, serving, shares = (
            properties_of(scene, method),
            plan_clusters(point),
            _plan_shares(point),
        )
        slots = _payload_slots(downlink, properties, method, scene.grid)
        transmitters = Transmitters(downlink.schemes, properties, downlink.normalization, own.named)
        extras = unread_knowledge(point, method) | {
            "downlink": downlink.model_dump(exclude_defaults=True),
            "clusters": serving.code or point.config.value("rate.clusters"),
            "powers": None if shares is None else digest(shares),
            "combiners": own.digest,
        }
        extras["blocks"] = serving.blocks
        rules = [transmitters.combiner_of(name) for name in transmitters.precoders]
        rated = None
        if properties.slots_differ:
            rated = rated_slots(scene, method, range(slots, scene.sizes.data_slots))
        work = check_size(serving, rules, rated, with_products=False)
        if properties.uses_payload:
            extras["payload"] = method.code_on(slots)
            work += method.cost().effort * (scene.sizes.pilot_slots + slots)
        return cls(downlink, transmitters, serving, own, rated, slots, shares, extras, work)

    @property
    def is_exact(self) -> bool:
        return self.downlink.schemes == ("mr",) and self.transmitters.is_exact("mr")

    def demands(self) -> Demands:
        summing = self.work_per_ap * self.serving.blocks_per_realization
        passes = 2 if any(map(self.transmitters.needs_scale_first, self.downlink.schemes)) else 1
        return Demands(CostEstimate(summing=summing, passes=passes), reads=("knowledge",))

    def sums_key(self, simulation: Simulation) -> str:
        return simulation.identity.key + key_suffix(self.extras)

    def summand(
        self, simulation: Simulation, layout: int, parameters: Parameters, weights: Scores
    ) -> tuple[DownlinkTerms, DownlinkConstants]:
        estimation = estimation_of(
            simulation, self.transmitters.properties, range(self.payload_slots), self.rated, spare=0
        )
        constants = constants_of(simulation, layout, parameters)
        terms = DownlinkTerms(estimation, self.transmitters, is_second_pass=bool(weights))
        return terms, DownlinkConstants(constants, self.serving.clusters(layout), weights)

    def solver(self, simulation: Simulation, layout: int) -> Callable[[Scores, int], Solution]:
        scene, downlink, clusters = simulation.scene, self.downlink, self.serving.clusters(layout)
        gains = scene.layouts(np.array([layout])).gains[0]
        budget = Budget(
            ap_power=np.float64(downlink.ap_power_mw / 10 ** (scene.system.power_dbm / 10)),
            gains=gains,
            serving=np.ones(gains.shape, bool) if clusters.serving is None else clusters.serving,  # type: ignore[arg-type]
            num_pilots=np.float64(scene.system.num_pilots),
            exponent=None if downlink.exponent == "auto" else np.float64(downlink.exponent),
            kappa=np.float64(downlink.kappa),
            shares=None if self.shares is None else self.shares[layout],
        )
        exact = {}
        if any(map(self.transmitters.is_exact, self.transmitters.precoders)):
            exact = exact_mr_means(scene, layout, clusters)
        prelog = (scene.sizes.data_slots - self.payload_slots) / scene.sizes.slots

        def solve(means: Scores, count: int) -> Solution:
            function = DownlinkRatesFromMeans(self.transmitters, downlink.power)
            rates, powers, scales = self.from_means(function, means | exact, clusters, budget)
            return Solution(prelog * self.block_mean(rates), self.block_mean(powers), scales)

        return solve

    def report(self, summary: Summary) -> Report:
        if self not in summary.computed:
            return Report({})
        facts: dict[str, Row] = {}
        for scheme in self.downlink.schemes:
            precoder, is_aided = split_name(scheme)
            learns = processor_learns(
                is_local=is_local(self.transmitters.combiner_of(precoder)),
                has_clusters=self.serving.links is not None,
                power=self.downlink.power,
                has_rule=self.shares is not None,
            )
            facts[scheme] = {
                "bound": "genie-aided; not achievable" if is_aided else "hardening",
                "cpu_learns": learns,
                "payload_slots": self.payload_slots,
            }
        report = reporting.report(DOWNLINK, summary, summary.computed[self], facts)
        rules = {"clusters": self.serving.code, "downlink powers": self.extras["powers"]}
        rules["precoders"] = self.own.digest
        codes = {name: code for name, code in rules.items() if code}
        return report._replace(revisions={**report.revisions, **codes})

    @classmethod
    def notices(cls, summaries: Sequence[Summary]) -> list[Notice]:
        notices = reporting.notices(summaries, cls)
        plans = (each.simulation.measurement(cls) for each in summaries)
        if len({each.payload_slots for each in plans if each}) > 1:
            notices.append(
                Notice(
                    "the downlink rates count each uplink payload's slots as lost, and not all "
                    "rows have as many; downlink.payload_slots sets one number for all"
                )
            )
        if any(each.simulation.method.setup.bits for each in summaries):
            notices.append(
                warning("the downlink rates ignore fronthaul.bits, except within the estimator")
            )
        return notices


def _payload_slots(
    downlink: DownlinkSettings, properties: EstimateProperties, method: Method, grid: Grid
) -> int:
    data_slots, slots = grid.data_slots, downlink.payload_slots
    if slots == "auto":
        slots = data_slots // 2 if properties.uses_payload else 0
        slots += -(grid.pilot_slots + slots) % grid.subcarriers
    if missing := -(grid.pilot_slots + slots) % grid.subcarriers:
        raise InputError(
            "the uplink must end with an OFDM symbol, since an AP cannot send and receive at once; "
            f"set downlink.payload_slots to {slots + missing}"
        )
    if slots >= data_slots:
        raise InputError(
            f"downlink.payload_slots={slots} leaves none of the {data_slots} data slots to the "
            "downlink; lower it, or raise system.tau_d"
        )
    if properties.uses_payload and not slots:
        raise InputError(
            f"{method.setup.name} estimates from an uplink payload, and has no slot for one; "
            "raise downlink.payload_slots or system.tau_d"
        )
    return slots


@functools.lru_cache(maxsize=1)
def _plan_shares(point: Point) -> np.ndarray | None:
    rule = point.user_code.rule(point.config, "downlink.power", RULES)
    if rule is None:
        return None
    return rule.on_each(plan_clusters(point).networks(), _check_shares).astype(float)


def _check_shares(shares: np.ndarray, network: Network) -> str | None:
    links = network.gains.shape
    if shares.shape not in (links, links[1:]):
        return f"shape {shares.shape}; return shares of an AP's power, as {links} or {links[1:]}"
    if shares.min() < 0:
        return f"a negative power, {shares.min():.3g}; return shares from 0 to 1"
    most = (shares * network.serving).sum(1).max() if shares.ndim == 2 else shares.max()
    if most > 1 + 1e-5:
        return f"{most:.3g} times an AP's budget; return shares that add up to 1 at most"
    return None
