"""Each user's uplink rate under the book's receivers."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import jax
import numpy as np
from pydantic import Field

from pcmc.config.declaration import Affects, Setting, key, when
from pcmc.config.schema import Config
from pcmc.config.values import Integer, Number, Section
from pcmc.core.model.network import Network
from pcmc.core.model.power_control import fractional_powers
from pcmc.core.numerics.host import at_precision, on_host
from pcmc.core.numerics.program_cache import cached_jit
from pcmc.core.rates.clusters import Clusters
from pcmc.core.rates.combining import COMBINER_LABELS, is_local
from pcmc.core.rates.jackknife import Solution
from pcmc.core.rates.rated_slots import RatedSlots
from pcmc.core.rates.uplink.bounds import OPTIMISERS
from pcmc.core.rates.uplink.kernel import (
    Assignment,
    Receivers,
    UplinkConstants,
    UplinkRatesFromMeans,
    UplinkTerms,
)
from pcmc.core.rates.uplink.schemes import (
    BEST_AP,
    SCHEME_LABELS,
    SCHEMES,
    Scheme,
    scheme_label,
    schemes_of,
    split_name,
)
from pcmc.core.realization.keys import MOST_BLOCKS_ON_A_DRAWING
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
from pcmc.plan.columns import Column, Row
from pcmc.plan.demands import CostEstimate, Demands, Report
from pcmc.plan.simulation import Point, Simulation, Summary
from pcmc.results.rate_bounds import bound_column, changing_bound_warnings

UPLINK = reporting.Direction("uplink", "rates", "se", "aps_send", "the APs send", scheme_label)
_BUILT_IN_POWERS = ("full", "fractional", *OPTIMISERS)
# A run that should meet this many rare failures meets none about one time in seven.
_MISSED_FAILURES = 2


class RateSettings(Section):
    schemes: tuple[str, ...] = key(
        (), "the receivers whose rates are reported: built in, or a plugin's"
    )
    clusters: str = key("all", "or `dcc`, or a plugin; the downlink's too", label="Clusters")
    power: str = key(
        "full", "or `fractional`, `max_min`, `sum_se`, or a plugin", label="Power control"
    )
    exponent: Annotated[Number, Field(ge=-1, le=1)] = key(
        -0.5,
        "of fractional power control",
        label="Exponent of fractional power control",
        needs=when("rate.power", "fractional"),
    )
    bound: Literal["auto", "use_and_then_forget"] = key(
        "auto", "`auto` takes the instantaneous bound where it holds"
    )
    blocks: Annotated[Integer, Field(ge=2, le=MOST_BLOCKS_ON_A_DRAWING)] = key(
        100, "with `layout.redraw_users`, the blocks over which each drop's rates are averaged"
    )


@dataclass(frozen=True, eq=False)
class UplinkRates(RateMeasurement):
    """Sums the moments of each combiner over a layout, and turns them into rates."""

    rate: RateSettings
    receivers: Receivers
    serving: ServingClusters
    own: OwnCombiners
    rated: RatedSlots | None
    # Those for which the combiners are built, as (layouts, users); one layout may stand for all.
    powers: np.ndarray
    # What else its sums depend on.
    extras: dict[str, Any]
    work_per_ap: float

    settings = (
        Setting(
            "rate",
            RateSettings,
            key(RateSettings(), "the uplink's rates", affects=Affects.EXPERIMENT),
        ),
    )

    columns = (
        *UPLINK.columns(SCHEME_LABELS),
        Column(
            "se_bound_SCHEME", "which bound both are", placeholder="SCHEME", variants=SCHEME_LABELS
        ),
    )

    @classmethod
    def plan(cls, point: Point, method: Method) -> Self | None:
        rate, scene = point.config.value("rate"), point.scene
        _check_shared_keys(point.config)
        if not rate.schemes:
            # The clusters and the blocks are the downlink's too.
            if rate != RateSettings(clusters=rate.clusters, blocks=rate.blocks):
                raise InputError("the rate keys apply only to rates; set rate.schemes too")
            return None
        own = own_combiners(point, "rate.schemes", split_name, COMBINER_LABELS)
        known = dict(SCHEMES)
        for name, combiner in own.named:
            known |= schemes_of(name, is_local=is_local(combiner))
        check_schemes("rate.schemes", rate.schemes, known)
        check_layouts(point, "rate.schemes")
        if point.config.detection.noise_std:
            _check_noise(rate, known)
        properties, serving = properties_of(scene, method), plan_clusters(point)
        powers, power_code = _plan_powers(point)
        extras = unread_knowledge(point, method) | {"clusters": serving.code, "powers": power_code}
        extras["combiners"] = own.digest
        if properties.uses_payload:
            if scene.sizes.data_slots < 2:
                raise InputError(
                    f"the rates of {method.setup.name} need two data slots; raise system.tau_d"
                )
            extras["half"] = method.code_on(scene.sizes.data_slots // 2)
        receivers = Receivers(
            schemes=rate.schemes,
            properties=properties,
            as_in_the_book=rate.power == "full" and rate.bound == "auto",
            optimiser=rate.power if rate.power in OPTIMISERS else None,
            own=own.named,
        )
        if BEST_AP in rate.schemes and not receivers.is_instantaneous(BEST_AP):
            raise InputError(
                f"{BEST_AP} needs the instantaneous bound, and so pilot_lmmse with the true gains, "
                "a static channel, rate.power=full and rate.bound=auto; otherwise use small_cell"
            )
        combiners = {receivers.combiner_of(known[name].combiner) for name in rate.schemes}
        with_products = not (properties.independent_aps or receivers.weighted_first)
        rated = None
        if properties.slots_differ:
            stride = 2 if properties.uses_payload else 1
            rated = rated_slots(scene, method, range(0, scene.sizes.data_slots, stride))
        work = check_size(serving, combiners, rated, with_products=with_products)
        if properties.uses_payload:
            work += method.cost().effort * (scene.sizes.slots - scene.sizes.data_slots / 2)
        return cls(rate, receivers, serving, own, rated, powers, extras, work)

    @property
    def is_exact(self) -> bool:
        return all(map(self.receivers.is_exact, self.receivers.schemes))

    @property
    def is_revised(self) -> bool:
        """Whether its sums follow the believed gains or halve a budget, as in their revision 2."""
        return bool(self.extras.get("knowledge") or self.extras.get("half"))

    def demands(self) -> Demands:
        summing = self.work_per_ap * self.serving.blocks_per_realization
        passes = 2 if self.receivers.weighted_first else 1
        return Demands(CostEstimate(summing=summing, passes=passes), reads=("knowledge",))

    def sums_key(self, simulation: Simulation) -> str:
        return self.plain_key(simulation) + key_suffix(self.extras)

    def summand(
        self, simulation: Simulation, layout: int, parameters: Parameters, weights: Scores
    ) -> tuple[UplinkTerms, UplinkConstants]:
        """Each half of a payload is decoded with an estimate from the other half.

        Where slots differ, the halves are the odd and the even data slots.
        """
        scene, properties = simulation.scene, self.receivers.properties
        data_slots = scene.sizes.data_slots
        seen = range(1, data_slots, 2) if self.rated else range(data_slots // 2)
        estimation = estimation_of(simulation, properties, seen, self.rated, spare=1)
        constants = constants_of(
            simulation, layout, parameters, runs=2 if properties.uses_payload else 1
        )
        assignment = at_precision(self._assignment(layout), scene.precision)
        terms = UplinkTerms(estimation, self.receivers, is_second_pass=bool(weights))
        return terms, UplinkConstants(constants, assignment, weights)

    def solver(self, simulation: Simulation, layout: int) -> Callable[[Scores, int], Solution]:
        sizes, assignment = simulation.scene.sizes, self._assignment(layout)
        exact = {}
        if any(map(self.receivers.is_exact, self.receivers.schemes)):
            exact = exact_mr_means(simulation.scene, layout, assignment.clusters)

        def solve(means: Scores, count: int) -> Solution:
            if added := simulation.method.setup.detection_noise_std**2:
                # It adds to a served link's output just as the receiver noise does.
                norms = {name: x for name, x in means.items() if name.endswith(".norm")}
                means = means | {name: x + added * (x > 0) for name, x in norms.items()}
            rates, powers, weights, shares = self.from_means(
                UplinkRatesFromMeans(self.receivers), means | exact, assignment
            )
            # Losing a share s of the gain with chance p adds about p·s² to 1/SINR.
            ratios, risk = 2**rates - 1, _MISSED_FAILURES / count * shares**2
            after_failures = np.log2(1 + ratios / (1 + ratios * risk))
            prelog = sizes.data_slots / sizes.slots
            rates, powers, after_failures = map(self.block_mean, (rates, powers, after_failures))
            return Solution(prelog * rates, powers, weights, prelog * after_failures)

        return solve

    def report(self, summary: Summary) -> Report:
        if self not in summary.computed:
            return Report({})
        remark = ", unrounded" if summary.simulation.method.setup.bits else ""
        remark += reporting.model_remark(summary.simulation.scene)
        facts = {
            name: {
                "bound": self.receivers.bound(name) + remark,
                "aps_send": self.receivers[name].aps_send,
            }
            for name in self.rate.schemes
        }
        report = reporting.report(UPLINK, summary, summary.computed[self], facts)
        revisions = {"rates": 2} if self.is_revised else {}
        chosen = ("clusters", "powers", "combiners")
        rules = {name: self.extras[name] for name in chosen if self.extras[name]}
        return report._replace(
            columns=report.columns | self._bounds(),
            revisions={**report.revisions, **revisions, **rules},
        )

    @classmethod
    def notices(cls, summaries: Sequence[Summary]) -> list[Notice]:
        notices = reporting.notices(summaries, cls)
        plans = {each.simulation: each.simulation.measurement(cls) for each in summaries}
        notices += changing_bound_warnings(
            [simulation.place | own._bounds() for simulation, own in plans.items() if own]
        )
        if any(each.simulation.method.setup.bits for each in summaries):
            notices.append(
                warning("the rates ignore fronthaul.bits: their combined symbols are not rounded")
            )
        if any(each.simulation.method.traits.basis == "payload" for each in summaries):
            notices.append(
                Notice(
                    "rates 'by halves' measure the quality of an estimate and are not "
                    "achievable: it needs slots that carry the modulation's own symbols"
                )
            )
        if any(each.means["spectral_efficiency"].count for each in summaries):
            notices.append(
                Notice(
                    "spectral_efficiency differs from the rates: it is of one receiver, local "
                    "LMMSE with a plain sum, that knows each block's mean gain and estimates "
                    "from all of it"
                )
            )
        return notices

    def _bounds(self) -> Row:
        return {bound_column(name): self.receivers.bound(name) for name in self.rate.schemes}

    def plain_key(self, simulation: Simulation) -> str:
        """The key of its sums, without the extras."""
        return simulation.identity.key + self.rate.model_dump_json(exclude_defaults=True)

    def _assignment(self, layout: int) -> Assignment:
        gains = self.serving.scene.layouts(np.array([layout])).gains[0]
        masters = np.arange(len(gains))[:, None] == gains.argmax(0)
        powers = self.powers[layout % len(self.powers)]
        return Assignment(self.serving.clusters(layout), Clusters(masters), powers)  # type: ignore[arg-type]


def _check_shared_keys(config: Config) -> None:
    """Refuse the keys that both directions share, unless one of them has rates."""
    has_rates = config.value("rate.schemes") or config.value("downlink.schemes")
    has_blocks = config.value("rate.blocks") != RateSettings().blocks
    if has_blocks and not (has_rates and config.layout.redraw_users):
        raise InputError("rate.blocks applies only to rates with layout.redraw_users; drop it")
    if not has_rates and (config.layout.clusters.file or config.value("rate.clusters") != "all"):
        raise InputError("clusters apply only to rates; set rate.schemes too")


def _check_noise(rate: RateSettings, known: dict[str, Scheme]) -> None:
    """Noise has its size only beside a statistic that estimates the symbol."""
    refused = [x for x in rate.schemes if known[x].combiner not in ("l_mmse", "lp_mmse", "l_rzf")]
    if refused or rate.power != "full":
        raise InputError(
            f"{refused[0] if refused else 'rate.power'} cannot count detection.noise_std; use "
            "l_mmse, lp_mmse or l_rzf schemes, with rate.power=full"
        )


@functools.lru_cache(maxsize=1)
def _plan_powers(point: Point) -> tuple[np.ndarray, str | None]:
    """The powers on each layout, and a digest of them if a user's rule chose them."""
    rate, networks = point.config.value("rate"), plan_clusters(point).networks()
    if rule := point.user_code.rule(point.config, "rate.power", _BUILT_IN_POWERS):
        powers = np.minimum(rule.on_each(networks, _check_powers).astype(float), 1)
        return powers, digest(powers)
    if rate.power != "fractional":
        return np.ones((1, point.scene.sizes.users)), None
    with on_host():
        return np.stack([_fractional(x.gains, x.serving, rate.exponent) for x in networks]), None


@cached_jit
def _fractional(gains: jax.Array, serving: jax.Array, exponent: jax.Array) -> jax.Array:
    return fractional_powers(gains, serving=serving, exponent=exponent)


def _check_powers(shares: np.ndarray, network: Network) -> str | None:
    users = network.gains.shape[1]
    if shares.shape != (users,):
        return f"shape {shares.shape}; return one share of full power for each of {users} users"
    if shares.max() > 1 + 1e-6:
        return f"{shares.max():.3g}, more than full power; return shares from 0 to 1"
    if shares.min() < 0:
        return f"a negative power, {shares.min():.3g}; return shares from 0 to 1"
    return None
