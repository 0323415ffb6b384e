"""What a user's attacker is, and what it knows."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

from jaxtyping import Array, Bool, Complex, Float, Int


class SideInformation(NamedTuple):
    """What an attacker knows of one block, beside its view.

    Attributes:
        symbols: The payload, complex, (users, data).
        pilots: Complex, (users, pilot_slots).
        ap_positions: (aps, 2), in metres.
        mask: Boolean, (aps, antennas, slots); None without `attack.knows_switches`.
        peers: (users, known_users): who is known while that user is the target.
        peer_positions: (users, known_users, 2). Use only its row k for user k, since the other
            rows hold k's own position.
    """

    symbols: Complex[Array, "users data"]
    pilots: Complex[Array, "users pilot_slots"]
    ap_positions: Float[Array, "aps 2"]
    mask: Bool[Array, "aps antennas slots"] | None
    peers: Int[Array, "users known"]
    peer_positions: Float[Array, "users known 2"]


@dataclasses.dataclass(frozen=True)
class Attacker:
    """A way to locate users, for `attack.attackers`. It is trained anew for each view.

    Attributes:
        features: `features(view, known)`, pure JAX, gives real numbers of shape (users, n) for one
            block, or None for a view that it does not read. `view` is one of the views that
            `Sampler.method` gives: a dictionary with "messages", "detection" or "decisions".
            `known` has `symbols`, `pilots`, `ap_positions`, `mask`, `peers` and `peer_positions`.
            With `attack.blocks`, the features are averaged over the blocks.
        fit: `fit(key, features, positions)` gets NumPy arrays of (draws, users, n) and (draws,
            users, 2), in metres. It returns a function from such features to such positions, and
            may use any library. Further keys of the plugin are its keyword arguments.

    Examples:
        >>> import jax.numpy as jnp, numpy as np, pcmc
        >>> def features(view, known):
        ...     if "detection" in view and view["detection"].ndim == 3:
        ...         return jnp.mean(abs(view["detection"]) ** 2, axis=2).T
        >>> def fit(key, features, positions):
        ...     table, places = np.concatenate(features), np.concatenate(positions)
        ...     return lambda new: places[abs(new[:, :, None] - table).sum(3).argmin(2)]
        >>> nearest = pcmc.Attacker(features, fit)
    """

    features: Callable[[dict[str, Array], SideInformation], Array | None]
    fit: Callable[..., Callable[[Any], Any]]

    def __call__(self, **options: Any) -> "Attacker":
        """The same attacker, with these keyword arguments for `fit`."""
        return dataclasses.replace(self, fit=functools.partial(self.fit, **options))
