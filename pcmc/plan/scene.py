"""The large-scale state behind each realization, drawn from the config or read from files."""

import functools
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from pcmc.config.radio import Fading, Knowledge, Layout, System
from pcmc.config.schema import Privacy
from pcmc.estimators.interface import Observation
from pcmc.methods.base import Sizes
from pcmc.model.signals import dft_pilots
from pcmc.numerics.host import on_host
from pcmc.plan.drops import Drop, Links, Stream, addresses
from pcmc.plan.placement import Placement, Positions, place_many
from pcmc.plan.sources import Sources
from pcmc.receiver.rates.access import assign_pilots

_MOST_AT_ONCE, _ENTRIES_AT_ONCE = 32, 2**21
_ENTRIES_KEPT = 2**23
_assign = jax.jit(assign_pilots, static_argnums=1)


@dataclass(frozen=True, eq=False)
class Scene:
    system: System
    layout: Layout
    fading: Fading
    knowledge: Knowledge
    sources: Sources
    # Added to stored channels.
    gain_db: float
    seed: int
    precision: str

    @property
    def sizes(self) -> Sizes:
        system = self.system
        radios = (system.num_aps, system.num_antennas, system.num_rf_chains)
        return Sizes(*radios, system.num_users, system.pilot_slots, system.tau_d)

    @property
    def has_positions(self) -> bool:
        return self.sources.gains is None

    @property
    def is_correlated(self) -> bool:
        return self.fading.needs_angles or self.sources.correlation is not None

    @property
    def has_moderate_snr(self) -> bool:
        """Whether a pilot's covariance still shows the noise beside the strongest link."""
        energy = self.system.pilot_slots if self.system.pilots == "unit_power" else 1
        return bool(self.typical_snr.max() * energy * np.finfo(self.precision).eps < 1)

    @property
    def layout_entries(self) -> int:
        """The entries of one layout's largest array."""
        sizes = self.sizes
        return sizes.aps * sizes.users * (sizes.antennas**2 if self.is_correlated else 1)

    @property
    def _at_once(self) -> int:
        return max(1, min(_MOST_AT_ONCE, _ENTRIES_AT_ONCE // self.layout_entries))

    @functools.cached_property
    def typical_snr(self) -> np.ndarray:
        """Link SNRs of the first layouts, as (layouts, APs, users)."""
        layout = self.layout
        count = self._at_once if layout.redraw_users else min(layout.count, self._at_once)
        return np.asarray(self.links(Stream.SCORED, np.arange(count)).gains)

    def drops(self, stream: Stream, indices: np.ndarray, privacy: Privacy) -> Drop:
        """One entry per realization."""
        system, knowledge = self.system, self.knowledge
        sequences = np.asarray(
            dft_pilots(system.pilot_slots, unit_power=system.pilots == "unit_power")
        )
        links = self.links(stream, indices)
        pilots: Any = sequences[self.pilot_indices(indices, np.asarray(links.gains))]
        shared = (privacy.epsilon, privacy.delta, knowledge.bias_db, knowledge.spread_db)
        repeated: Any = (np.broadcast_to(x, (len(indices), *np.shape(x))) for x in shared)
        address: Any = addresses(self.seed, stream, indices)
        return self.at_precision(Drop(address, links, pilots, *repeated))

    def pilot_indices(self, indices: np.ndarray, gains: np.ndarray) -> np.ndarray:
        """Each user's pilot, from 0, with one entry per realization."""
        system = self.system
        if self.sources.pilots is not None:
            return self.of_layouts(self.sources.pilots, indices)
        if system.pilot_assignment == "greedy":
            with on_host():
                return np.stack([_assign(each, system.pilot_slots) for each in gains])
        return np.tile(np.arange(system.num_users) % system.pilot_slots, (len(indices), 1))

    def of_layouts(self, stack: np.ndarray, indices: np.ndarray) -> np.ndarray:
        """Each realization's entry of a file that has one for each layout, or one for all."""
        if len(stack) == 1:
            return np.broadcast_to(stack, (len(indices), *stack.shape[1:]))
        return stack[indices % self.layout.count]

    def at_precision(self, tree: Any) -> Any:
        complex_type = np.dtype(self.precision)
        types = {"c": complex_type, "f": np.finfo(complex_type).dtype}
        return jax.tree.map(lambda x: x.astype(types.get(x.dtype.kind, x.dtype)), tree)

    def shapes(self) -> Observation:
        """The shapes and types of what the APs will see."""
        aps, antennas, chains, users, length, data = self.sizes
        real, whole = np.finfo(self.precision).dtype, self.precision
        like: Any = jax.ShapeDtypeStruct
        samples = (aps, antennas, length + data)
        return Observation(
            like(samples, whole),
            like(samples, bool),
            like((users, length), whole),
            like((aps, users), real),
            like((aps, users, antennas, antennas), whole) if self.is_correlated else None,
            noise_variance=like((), real),
            epsilon=like((), real),
            delta=like((), real),
            rf_chains=chains,
            modulation=self.system.modulation,
        )

    @property
    def _snr_per_gain(self) -> float:
        system, layout = self.system, self.layout
        over_noise = layout.file and layout.units == "db_over_noise"
        floor_dbm = layout.reference_power_dbm if over_noise else system.noise_dbm
        extra_db = 0 if self.sources.channels is None else self.gain_db
        return float(10 ** ((system.power_dbm + extra_db - floor_dbm) / 10))

    def links(self, stream: Stream, indices: np.ndarray) -> Links:
        links, sources = self._plain_links(stream, indices), self.sources
        if sources.correlation is None or sources.scattering is None:
            return links
        stacks: Any = (
            self.of_layouts(x, indices) for x in (sources.scattering, sources.correlation)
        )
        root, correlation = stacks
        return links._replace(scattering=root, correlation=correlation)

    def _plain_links(self, stream: Stream, indices: np.ndarray) -> Links:
        scale, table, stored = self._snr_per_gain, self.sources.gains, self.sources.channels
        if table is None:
            links = self._placed(stream, indices)[1]
            return links._replace(gains=links.gains * scale)
        gains: Any = self.of_layouts(table, indices) * scale
        if stored is None:
            return Links(gains)
        if stream == Stream.SCORED:
            return Links(gains, channel=stored[indices] * scale**0.5)
        # Tuning leaves the stored realizations to the scores: it draws Rayleigh fading.
        shape = (*stored.shape[1:], 2)
        seeds = addresses(self.seed, stream, indices)
        draws = np.stack([np.random.default_rng(seed).standard_normal(shape) for seed in seeds])
        return Links(gains, channel=draws @ [1, 1j] * np.sqrt(gains / 2)[:, :, None])

    def positions(self, stream: Stream, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of the APs and of the users, each with one entry per realization."""
        aps, users = self._placed(stream, indices)[0]
        return np.asarray(aps), np.asarray(users)

    def _placed(self, stream: Stream, indices: np.ndarray) -> tuple[Positions, Links]:
        layout = self.layout
        # Correlation matrices take long to integrate, so more of those layouts are kept.
        kept = max(self._at_once, _ENTRIES_KEPT // self.layout_entries * self.fading.needs_angles)
        if layout.redraw_users or layout.count > kept:
            return self._place_in_parts(stream, indices, self._at_once)
        return jax.tree.map(lambda x: self.of_layouts(x, indices), self._few_layouts)

    def _place_in_parts(
        self, stream: Stream, indices: np.ndarray, size: int
    ) -> tuple[Positions, Links]:
        padded = np.resize(indices, (-(-len(indices) // size), size))
        parts = [self._place(stream, part) for part in padded]
        return jax.tree.map(lambda *x: np.concatenate(x)[: len(indices)], *parts)

    @functools.cached_property
    def _few_layouts(self) -> tuple[Positions, Links]:
        count = self.layout.count
        return self._place_in_parts(Stream.SCORED, np.arange(count), min(count, self._at_once))

    @property
    def _heights(self) -> np.ndarray:
        """How far each AP is above each user."""
        aps, users = self.sources.heights, self.sources.user_heights
        above = np.reshape(self.layout.ap_height_m if aps is None else aps, (-1, 1))
        return above - (0.0 if users is None else users)

    def _place(self, stream: Stream, indices: np.ndarray) -> tuple[Positions, Links]:
        system, layout, sources = self.system, self.layout, self.sources
        spec = Placement(
            layout.model_copy(update={"seed": 0}),  # Traced, so that a sweep compiles once.
            self.fading,
            system.num_aps,
            system.num_users,
            system.num_antennas,
        )
        # So that a layout is the same on every device.
        with on_host():
            placed = place_many(
                spec,
                np.uint32(layout.seed),
                indices % layout.count,
                addresses(self.seed, stream, indices),
                Positions(sources.aps, sources.users),  # type: ignore[arg-type]
                sources.centre,
                self._heights,
            )
            return jax.device_get(placed)
