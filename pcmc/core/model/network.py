"""A network's large-scale state, and the standard choices of pilots and clusters."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Complex, Float, Int

from pcmc.core.numerics import loops
from pcmc.core.numerics.checks import checked, require_count
from pcmc.core.numerics.ranges import COUNT, GAIN


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Network:
    """One layout, without fading: what a plugin for a rule or for a stage of a block gets.

    Attributes:
        gains: (aps, users): each link's mean |h|² at full uplink power, over the noise.
        pilots: (users,): the number of each user's pilot, from 0. None for a rule that chooses it.
        serving: Boolean, (aps, users); true where the AP serves the user. All true for a rule that
            chooses pilots or clusters.
        ap_positions: (aps, 2), in metres; None if a file gave the gains.
        user_positions: (users, 2), likewise.
        pilot_energy: The mean energy of a pilot, in data symbols.
        num_pilots: How many pilots there are to choose from (static).
        antennas: N_a (static).
        correlation: (aps, users, antennas, antennas), each of trace N_a. None for a rule, and where
            antennas fade independently.
        scattering: As `draw_channel` takes it for that correlation, or None.
        line_of_sight: Likewise.
        subcarriers: S (static). A stage's last axis has the subcarriers of the first OFDM symbol,
            then those of the second, and so on.
    """

    gains: Float[Array, "aps users"]
    pilots: Int[Array, " users"] | None
    serving: Bool[Array, "aps users"]
    ap_positions: Float[Array, "aps 2"] | None
    user_positions: Float[Array, "users 2"] | None
    pilot_energy: Float[Array, ""]
    num_pilots: int = field(metadata={"static": True})
    antennas: int = field(metadata={"static": True})
    correlation: Complex[Array, "aps users antennas antennas"] | None = None
    scattering: Complex[Array, "aps users antennas antennas"] | None = None
    line_of_sight: Complex[Array, "aps users antennas"] | None = None
    subcarriers: int = field(default=1, metadata={"static": True})


def neighbours(serving: Bool[Array, "aps users"]) -> Bool[Array, "users users"]:
    """Which users have a serving AP in common."""
    served = serving.astype(jnp.float32)
    return jnp.matmul(served.T, served, precision="highest") > 0


def masters(gains: Float[Array, "aps users"]) -> Bool[Array, "aps users"]:
    """Each user's strongest AP."""
    return jnp.arange(len(gains))[:, None] == gains.argmax(0)


@checked(gains=GAIN, length=COUNT)
def assign_pilots(gains: Float[Array, "aps users"], length: int) -> Int[Array, " users"]:
    """Greedy pilot assignment (Demir, Björnson and Sanguinetti, 2021).

    The first users take one pilot each. Each later one takes t = argmin_t Σ_{i on t} β_{m,i}, at
    its own strongest AP m.

    Args:
        gains: β, (aps, users), linear, in any unit.
        length: τ_p (static): how many orthogonal pilots there are.

    Returns:
        Each user's pilot, (users,), from 0. `dft_pilots(length)[result]` are the sequences.

    Examples:
        >>> import pcmc
        >>> pcmc.assign_pilots([[9.0, 1.0, 8.0], [1.0, 9.0, 1.0]], 2).tolist()
        [0, 1, 1]
    """
    require_count("length", length)

    def join(loads: Array, user: tuple[Array, Array]) -> tuple[Array, Array]:
        number, own = user
        pilot = jnp.where(number < length, number, loads[own.argmax()].argmin())
        return loads.at[:, pilot].add(own), pilot

    empty = jnp.zeros((len(gains), length), gains.dtype)
    return loops.scan(join, empty, (jnp.arange(gains.shape[1]), gains.T))[1]


@checked(gains=GAIN)
def dynamic_clusters(
    gains: Float[Array, "aps users"], pilot_indices: Int[Array, " users"]
) -> Bool[Array, "aps users"]:
    """User-centric clusters (Demir, Björnson and Sanguinetti, 2021).

    AP m serves user k if m = argmax_l β_lk, or if k = argmax_i β_mi among the users on k's pilot.

    Args:
        gains: β, (aps, users), linear, in any unit.
        pilot_indices: Each user's pilot, (users,).

    Returns:
        Boolean, (aps, users); true where the AP serves the user.

    Examples:
        >>> import pcmc
        >>> pcmc.dynamic_clusters([[9.0, 1.0], [1.0, 9.0]], [0, 0]).tolist()
        [[True, False], [False, True]]
    """
    shared = pilot_indices[:, None] == pilot_indices
    strongest = jnp.where(shared, gains[:, None], -1).argmax(2)
    return masters(gains) | (strongest == jnp.arange(len(shared)))
