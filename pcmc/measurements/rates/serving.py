"""Who serves whom on each layout: by a file, by a built-in rule or by a user's."""

import dataclasses
import functools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pcmc.core.model.network import Network, dynamic_clusters
from pcmc.core.numerics.host import on_host
from pcmc.core.numerics.program_cache import cached_jit
from pcmc.core.rates.clusters import Clusters, Widths
from pcmc.errors import InputError
from pcmc.fingerprints import digest
from pcmc.plan.scene import Scene
from pcmc.plan.simulation import Point

BUILT_IN_CLUSTERS = ("all", "dcc")
_dynamic_clusters = cached_jit(dynamic_clusters)


@dataclass(frozen=True, eq=False)
class ServingClusters:
    """The clusters of every layout."""

    scene: Scene
    # (layouts, aps, users), where one layout may stand for all. None: every AP serves every user.
    links: np.ndarray | None
    # How many layouts have rates, each being a drawing of the users if those are redrawn.
    layouts: int
    # On each such drawing; None if users stay.
    blocks: int | None
    # A digest of what a user's rule chose.
    code: str | None = None

    @functools.cached_property
    def widths(self) -> Widths:
        if self.links is None:
            return Widths(self.scene.sizes.users, self.scene.sizes.aps)
        return Widths(int(self.links.sum(2).max()), int(self.links.sum(1).max()))

    @property
    def blocks_per_realization(self) -> int:
        return self.blocks or 1

    def clusters(self, layout: int) -> Clusters:
        serving = None if self.links is None else self.links[layout % len(self.links)]
        return Clusters.packed(serving, self.widths)

    def networks(self) -> Iterator[Network]:
        """Each layout as a rule for power sees it."""
        for number, network in enumerate(self.scene.networks(self.layouts)):
            if self.links is None:
                yield network
            else:
                yield dataclasses.replace(network, serving=self.links[number % len(self.links)])


@functools.lru_cache(maxsize=1)
def plan_clusters(point: Point) -> ServingClusters:
    """All methods at a point share it, in both directions."""
    scene, rule = (
        point.scene,
        point.user_code.rule(point.config, "rate.clusters", BUILT_IN_CLUSTERS),
    )
    counts: tuple[int, int | None] = (scene.layout.count, None)
    if scene.layout.redraw_users:
        counts = (point.config.realizations, point.config.value("rate.blocks"))
    networks = scene.networks(counts[0])
    if rule and scene.files.clusters is not None:
        raise InputError("layout.clusters.file and rate.clusters decide the same thing; drop one")
    if rule:
        serving = rule.on_each(networks, _check_clusters).astype(bool)
        return ServingClusters(scene, serving, *counts, digest(serving))
    if scene.files.clusters is not None or point.config.value("rate.clusters") == "all":
        return ServingClusters(scene, scene.files.clusters, *counts)
    with on_host():
        each = [np.asarray(_dynamic_clusters(x.gains, x.pilots)) for x in networks]
    return ServingClusters(scene, np.stack(each), *counts)


def _check_clusters(serving: np.ndarray, network: Network) -> str | None:
    if serving.shape != network.gains.shape:
        return f"shape {serving.shape}; return a flag for each link, {network.gains.shape}"
    if not np.isin(serving, (0, 1)).all():
        return "values other than true and false; return a flag for each link"
    if not serving.any(0).all():
        return f"user {serving.any(0).argmin() + 1} no AP; serve each user by at least one"
    return None
