"""A layout: the positions, gains, pilots and correlation that stay while the fading changes."""

from typing import Any, NamedTuple

import jax
import numpy as np

from pcmc.core.model.network import Network


class Layout(NamedTuple):
    """A layout's large-scale state, or that of several along a first axis. None is absent."""

    # (aps, users), over the receiver noise.
    gains: Any = None
    # The number of each user's pilot.
    pilots: Any = None
    ap_positions: Any = None
    user_positions: Any = None
    # As `draw_channel` takes them, and the correlation that they add up to.
    scattering: Any = None
    line_of_sight: Any = None
    correlation: Any = None

    def filled_from(self, other: "Layout") -> "Layout":
        return Layout(*(y if x is None else x for x, y in zip(self, other, strict=True)))

    def of_realization(self, index: Any) -> "Layout":
        """Realization i lies on layout i mod their number. A field may have one entry for all."""
        return jax.tree.map(lambda stack: stack[index % len(stack)], self)


def network_of(
    state: Layout, pilot_energy: Any, num_pilots: int, antennas: int, subcarriers: int
) -> Network:
    """One layout as plugins see it, with every AP serving every user."""
    return Network(
        gains=state.gains,
        pilots=state.pilots,
        serving=np.ones(state.gains.shape, bool),  # type: ignore[arg-type]
        ap_positions=state.ap_positions,
        user_positions=state.user_positions,
        pilot_energy=pilot_energy,
        num_pilots=num_pilots,
        antennas=antennas,
        correlation=state.correlation,
        scattering=state.scattering,
        line_of_sight=state.line_of_sight,
        subcarriers=subcarriers,
    )
