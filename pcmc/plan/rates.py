"""Which bound each scheme gets, and who is served at what power on each layout."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from pcmc.config.schema import Config, Rate
from pcmc.config.validation import suggestion
from pcmc.errors import InputError
from pcmc.methods.base import Method
from pcmc.methods.registry import refuse_large
from pcmc.numerics.host import on_host
from pcmc.plan.drops import Stream
from pcmc.plan.scene import Scene
from pcmc.receiver.rates.access import dynamic_clusters, fractional_powers, masters
from pcmc.receiver.rates.combining import Serving
from pcmc.receiver.rates.schemes import SCHEMES


@dataclass(frozen=True)
class Rating:
    settings: Rate
    # The estimate is the channel's mean given the pilots, as the book's bounds assume.
    is_mmse: bool
    # The estimate for each half of the payload is made from the other half.
    by_halves: bool
    independent_aps: bool
    switched: bool
    entries: int

    def is_instantaneous(self, scheme: str) -> bool:
        as_in_the_book = self.settings.power == "full" and self.settings.bound == "auto"
        return self.is_mmse and as_in_the_book and SCHEMES[scheme].lsfd is None

    def has_closed_form(self, combiner: str) -> bool:
        return combiner == "mr" and self.is_mmse and not self.switched

    def bound(self, scheme: str) -> str:
        if self.is_instantaneous(scheme):
            return "instantaneous"
        return "use-and-then-forget" + ", by halves" * self.by_halves


class Access(NamedTuple):
    serving: Serving
    masters: Bool[Array, "aps users"]
    # Those for which the combiners are built.
    powers: Float[Array, " users"]

    def serving_for(self, combiner: str) -> Serving:
        return self.masters if combiner == "small_cell" else self.serving


def check_rates(config: Config, scene: Scene) -> None:
    schemes, layout = config.rate.schemes, config.layout
    for name in schemes:
        if name not in SCHEMES or schemes.count(name) > 1:
            raise InputError(
                f"rate.schemes has {name!r}{suggestion(name, SCHEMES) * (name not in SCHEMES)}; "
                f"list each once, from {', '.join(SCHEMES)}"
            )
    if not schemes and (config.rate != Rate() or layout.clusters.file):
        raise InputError("clusters and the rate keys apply only to rates; set rate.schemes too")
    if schemes and layout.redraw_users:
        raise InputError(
            "a rate is a mean over the fading of one layout, so rate.schemes excludes "
            "layout.redraw_users; use layout.count"
        )
    if schemes and config.realizations < 2 * layout.count:
        raise InputError(
            f"rates need many realizations on each of the {layout.count} layouts; raise "
            f"realizations to {100 * layout.count}, or lower layout.count"
        )


def plan_rates(settings: Rate, scene: Scene, method: Method) -> Rating | None:
    if not settings.schemes:
        return None
    sizes, knowledge, by_halves = scene.sizes, scene.knowledge, method.basis == "payload"
    if by_halves and sizes.data_slots < 2:
        raise InputError(f"the rates of {method.name} need two data slots; raise system.tau_d")
    if by_halves:
        method.check_length(sizes.data_slots // 2)
    is_drawn = scene.sources.channels is None
    is_gaussian = is_drawn and not scene.fading.rician_k
    is_mmse = method.basis == "pilot_mmse" and is_gaussian and not any(dict(knowledge).values())
    independent, links = is_drawn and not by_halves, sizes.aps * sizes.users
    arrays = {
        "APs × users² × antennas": links * sizes.users * sizes.antennas,
        "users³": sizes.users**3,
        "APs × users × antennas²": links * sizes.antennas**2,
    }
    if not independent and any(SCHEMES[name].lsfd for name in settings.schemes):
        arrays["APs² × users"] = links * sizes.aps
        arrays["(APs × users)²"] = links**2 * (settings.power == "max_min")
    refuse_large(arrays)
    switched = sizes.rf_chains < sizes.antennas
    return Rating(settings, is_mmse, by_halves, independent, switched, max(arrays.values()))


def access_on(scene: Scene, layout: int, settings: Rate) -> Access:
    chosen = np.array([layout])
    gains = np.asarray(scene.links(Stream.SCORED, chosen).gains)
    pilots, given = scene.pilot_indices(chosen, gains)[0], scene.sources.clusters
    with on_host():
        serving = None if given is None else scene.of_layouts(given, chosen)[0]
        return jax.device_get(_access(gains[0], pilots, serving, settings))


@functools.partial(jax.jit, static_argnums=3)
def _access(gains: Array, pilots: Array, serving: Serving, settings: Rate) -> Access:
    if serving is None and settings.clusters == "dcc":
        serving = dynamic_clusters(gains, pilots)
    exponent = settings.exponent if settings.power == "fractional" else 0.0
    return Access(
        serving, masters(gains), fractional_powers(gains, serving=serving, exponent=exponent)
    )
