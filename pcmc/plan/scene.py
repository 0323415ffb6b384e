"""The radio environment at one point of a sweep, drawn from the config or read from files."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from pcmc.config.radio import FadingSettings, Knowledge, LayoutSettings, System
from pcmc.core.estimators.interface import Observation
from pcmc.core.model.grid import Grid
from pcmc.core.model.network import Network, assign_pilots
from pcmc.core.model.signals import dft_pilots
from pcmc.core.model.stages import Stages
from pcmc.core.model.variation import Variation
from pcmc.core.numerics.host import on_host
from pcmc.core.numerics.program_cache import Program, label_of
from pcmc.core.realization.block import Block, Sizes
from pcmc.core.realization.keys import Stream
from pcmc.core.realization.layout import Layout, network_of
from pcmc.plan.input_files import InputFiles
from pcmc.plan.placement import Placement, Site, greedy_pilots

_MOST_AT_ONCE, _ENTRIES_AT_ONCE = 32, 2**21


class PlannedStages(NamedTuple):
    """A block's power, fading and front end, and what tracing them showed."""

    functions: Stages = Stages()
    changes_within_block: bool = False
    # How it changes, unless a plugin draws it.
    variation: Variation | None = None
    # Whether the fading tells the APs a correlation. None: it is the layout's own, if any.
    has_correlation: bool | None = None
    # Whether a plugin's fading does not depend on the gains.
    ignores_gains: bool = False
    has_basis: bool = False
    has_distortion: bool = False
    adc_bits: int | None = None
    # Whether the front end chooses beams by gains that are wrong.
    misjudges_beams: bool = False
    # The keys that chose a stage other than the paper's.
    keys: tuple[str, ...] = ()
    # What the stages read of the config beyond the shared sections, and a digest of any plugins.
    sections: tuple[str, ...] = ()
    code: str | None = None


@dataclass(frozen=True, eq=False)
class Scene:
    """The layouts behind the realizations, in units of the receiver noise."""

    system: System
    layout: LayoutSettings
    fading: FadingSettings
    knowledge: Knowledge
    files: InputFiles
    # Added to stored channels.
    gain_db: float
    seed: int
    precision: str
    # What a user's rule chose on each layout; or, where users are redrawn, the rule itself.
    chosen_pilots: np.ndarray | None = None
    pilot_rule: Callable[[Network], Any] | None = None
    # A digest of either.
    code: str | None = None
    stages: PlannedStages = field(default_factory=PlannedStages)

    @property
    def sizes(self) -> Sizes:
        system = self.system
        return Sizes(
            aps=system.num_aps,
            antennas=system.num_antennas,
            rf_chains=system.num_rf_chains,
            users=system.num_users,
            pilot_slots=system.pilot_slots,
            data_slots=system.tau_d,
        )

    @property
    def has_positions(self) -> bool:
        return self.files.gains is None

    @property
    def is_correlated(self) -> bool:
        return self.fading.needs_angles or self.files.correlation is not None

    @functools.cached_property
    def grid(self) -> Grid:
        system, groups = self.system, None
        if system.pilot_placement == "spread":
            groups = system.repeats if system.repeats > 1 else system.pilot_slots
        return Grid(system.subcarriers, system.pilot_slots, system.tau_d, groups)

    @property
    def is_plain(self) -> bool:
        """Whether blocks are the paper's: full power, constant Gaussian fading, and switches."""
        return self.stages.functions == Stages() and self.grid.subcarriers == 1

    @property
    def needs_whole_blocks(self) -> bool:
        """Whether a shorter block might not be the start of a longer one."""
        stages = self.stages.functions
        return bool(stages.fading or stages.front_end or self.grid.subcarriers > 1)

    @property
    def has_wrong_gains(self) -> bool:
        """Whether the APs believe other gains than the true ones."""
        return bool(self.knowledge.bias_db or self.knowledge.spread_db)

    @property
    def has_orthogonal_pilots(self) -> bool:
        """Whether any two pilots are known to be equal or orthogonal."""
        return self.files.sequences is None

    @property
    def has_unit_power_pilots(self) -> bool:
        """Whether a pilot symbol is, on average, as strong as a data symbol."""
        return math.isclose(self.pilot_energy, self.sizes.pilot_slots, rel_tol=1e-3)

    @property
    def has_moderate_snr(self) -> bool:
        """Whether a pilot's covariance still shows the noise beside the strongest link."""
        return bool(self.typical_snr.max() * self.pilot_energy * np.finfo(self.precision).eps < 1)

    @property
    def modes_above_noise(self) -> int:
        """How many modes of the slots the strongest link of the first layouts can show."""
        variation = self.stages.variation
        return variation.modes_above_noise(self.typical_snr.max()) if variation else 1

    @property
    def layout_entries(self) -> int:
        """The entries of one layout's largest array."""
        sizes = self.sizes
        return sizes.aps * sizes.users * (sizes.antennas**2 if self.is_correlated else 1)

    @property
    def channel_entries(self) -> int:
        sizes = self.sizes
        slots = sizes.slots if self.stages.changes_within_block else 1
        return sizes.aps * sizes.antennas * sizes.users * slots

    @functools.cached_property
    def sequences(self) -> np.ndarray:
        """The pilots to choose from, as (pilots, slots)."""
        if self.files.sequences is not None:
            return self.files.sequences
        system, unit_power = self.system, self.system.pilots == "unit_power"
        with on_host():
            once = np.asarray(dft_pilots(system.num_pilots, unit_power=unit_power))
        return np.tile(once, system.repeats) / (1 if unit_power else system.repeats**0.5)

    @property
    def pilot_energy(self) -> float:
        return float(np.mean(np.sum(abs(self.sequences) ** 2, axis=1)))

    @functools.cached_property
    def typical_snr(self) -> np.ndarray:
        """Link SNRs of the first layouts, as (layouts, APs, users)."""
        count = self._at_once if self.layout.redraw_users else min(self.layout.count, self._at_once)
        return self.layouts(np.arange(count)).gains

    @functools.cached_property
    def table(self) -> Layout:
        """All that is known before a realization, by layout. `placement` draws the rest."""
        if self.has_positions and not self.draws_layouts:
            drawn = self._place(np.arange(self.layout.count), Stream.SCORED, with_fading=True)
            return self.given.filled_from(drawn)
        return self.given

    @property
    def draws_layouts(self) -> bool:
        """Whether each realization's layout is drawn with it, there being too many to keep."""
        is_many = self.layout.redraw_users or self.layout.count > self._at_once
        return self.has_positions and is_many

    def layouts(
        self, indices: np.ndarray, stream: Stream = Stream.SCORED, *, with_fading: bool = False
    ) -> Layout:
        """The layouts of some realizations, on the host. Only `with_fading` has the correlation."""
        table = self.table
        if not with_fading:
            table = table._replace(scattering=None, line_of_sight=None, correlation=None)
        known = table.of_realization(indices)
        if not self.draws_layouts:
            return known
        return known.filled_from(self._place(indices, stream, with_fading=with_fading))

    def networks(self, count: int | None = None) -> Iterator[Network]:
        """The first layouts as rules see them; by default all."""
        count = self.layout.count if count is None else count
        for start in range(0, count, self._at_once):
            states = self.layouts(np.arange(start, min(start + self._at_once, count)))
            for place in range(len(states.gains)):
                yield self.network(states.of_realization(place))

    def network(self, state: Layout) -> Network:
        energy = np.float64(self.pilot_energy)
        return network_of(
            state, energy, len(self.sequences), self.system.num_antennas, self.system.subcarriers
        )

    def stored_channels(self, indices: np.ndarray, stream: Stream) -> np.ndarray | None:
        """Each realization's channel, if they come from a file."""
        stored = self.files.channels
        if stored is None:
            return None
        if stream == Stream.SCORED:
            return stored[indices] * self.snr_per_gain**0.5
        # Tuning leaves the stored realizations to the scores: it draws Rayleigh fading.
        generators = (np.random.default_rng([self.seed, stream, index]) for index in indices)
        draws = np.stack([each.standard_normal((*stored.shape[1:], 2)) for each in generators])
        fading = draws @ [1, 1j]
        if (scattering := self.files.scattering) is not None:
            fading = np.einsum("mkab,imbk->imak", scattering[0], fading)
        return fading * np.sqrt(self.table.gains / 2)[:, :, None]

    def shapes(self) -> Observation:
        """The shapes and types of what the APs will see."""
        aps, antennas, chains, users, length, data = self.sizes
        real, whole = np.finfo(self.precision).dtype, self.precision
        like: Any = jax.ShapeDtypeStruct
        samples, stages = (aps, antennas, length + data), self.stages
        is_told = self.is_correlated if stages.has_correlation is None else stages.has_correlation
        return Observation(
            y=like(samples, whole),
            mask=like(samples, bool),
            pilots=like((users, length), whole),
            gains=like((aps, users), real),
            correlation=like((aps, users, antennas, antennas), whole) if is_told else None,
            noise_variance=like((), real),
            epsilon=like((), real),
            delta=like((), real),
            rf_chains=chains,
            modulation=self.system.modulation,
            basis=like((aps, antennas, antennas), whole) if stages.has_basis else None,
            front_end_noise=like((aps,), real) if stages.has_distortion else None,
            slot_modes=like(stages.variation.modes.shape, whole) if stages.variation else None,
        )

    def block_shapes(self) -> Block:
        """Those of a whole block, with its truth."""
        sizes, seen = self.sizes, self.shapes()
        like: Any = jax.ShapeDtypeStruct
        slots = (sizes.slots,) if self.stages.changes_within_block else ()
        aps, users = (like((n, 2), seen.gains.dtype) for n in (sizes.aps, sizes.users))
        return Block(
            key_data=like((2,), np.uint32),
            observation=seen,
            true_gains=seen.gains,
            channel=like((sizes.aps, sizes.antennas, sizes.users, *slots), seen.y.dtype),
            symbols=like((sizes.users, sizes.data_slots), seen.y.dtype),
            ap_positions=aps if self.has_positions else None,
            user_positions=users if self.has_positions else None,
        )

    def placement(self, precision: str, *, with_fading: bool = True) -> Placement:
        is_greedy = self.system.pilot_assignment == "greedy"
        return Placement(
            layout=self.layout.model_copy(update={"seed": 0}),  # It is in the site.
            fading=self.fading if with_fading and self.fading.needs_angles else None,
            aps=self.system.num_aps,
            users=self.system.num_users,
            antennas=self.system.num_antennas,
            subcarriers=self.system.subcarriers,
            num_pilots=len(self.sequences) if is_greedy or self.pilot_rule else 1,
            pilot_rule=greedy_pilots if is_greedy else self.pilot_rule,
            precision=precision,
        )

    def site(self, stream: Stream) -> Site:
        files = self.files
        ap_heights = self.layout.ap_height_m if files.heights is None else files.heights
        user_heights = 0.0 if files.user_heights is None else files.user_heights
        return Site(
            seed=np.uint32(self.seed),
            stream=np.uint32(stream),
            layout_seed=np.uint32(self.layout.seed),
            ap_positions=files.aps,
            user_positions=files.users,
            centre=files.centre,
            heights=np.reshape(ap_heights, (-1, 1)) - user_heights,
            snr_per_gain=np.float64(self.snr_per_gain),
            pilot_energy=np.float64(self.pilot_energy),
        )

    @property
    def snr_per_gain(self) -> float:
        system, layout = self.system, self.layout
        over_noise = layout.file and layout.units == "db_over_noise"
        floor_dbm = layout.reference_power_dbm if over_noise else system.noise_dbm
        extra_db = 0 if self.files.channels is None else self.gain_db
        return float(10 ** ((system.power_dbm + extra_db - floor_dbm) / 10))

    @property
    def _at_once(self) -> int:
        return max(1, min(_MOST_AT_ONCE, _ENTRIES_AT_ONCE // self.layout_entries))

    @functools.cached_property
    def given(self) -> Layout:
        """What is not drawn: the files' arrays, and pilots that do not follow drawn gains."""
        files, count = self.files, len(self.sequences)
        gains = (
            None if files.gains is None else files.gains[: self.layout.count] * self.snr_per_gain
        )
        pilots = files.pilots if self.chosen_pilots is None else self.chosen_pilots
        if self.system.pilot_assignment == "greedy":
            if gains is not None:
                with on_host():
                    pilots = np.asarray(jax.vmap(lambda each: assign_pilots(each, count))(gains))
        elif pilots is None and self.pilot_rule is None:
            pilots = np.arange(self.system.num_users)[None] % count
        given = Layout(
            gains=gains,
            pilots=None if pilots is None else pilots.astype(np.int32),
            scattering=files.scattering,
            correlation=files.correlation,
        )
        return jax.tree.map(lambda stack: stack[: self.layout.count], given)

    def _place(self, indices: np.ndarray, stream: Stream, *, with_fading: bool) -> Layout:
        """In parts of one size, so that any number of layouts shares one compilation."""
        program = _on_the_host(self.placement("complex128", with_fading=with_fading))
        size = 1 if with_fading else self._at_once
        padded = np.resize(indices, (-(-len(indices) // size), size)).astype(np.uint32)
        with on_host():
            parts = jax.device_get([program(part, self.site(stream)) for part in padded])
        return jax.tree.map(lambda *each: np.concatenate(each)[: len(indices)], *parts)


@functools.lru_cache(maxsize=64)
def _on_the_host(placement: Placement) -> Program:
    def place(indices: jax.Array, site: Site) -> Layout:
        return jax.lax.map(lambda index: placement(index, site), indices)

    return Program(place, label_of(placement))
