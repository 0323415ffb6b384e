"""Who serves whom, in a form that lets only the served links be computed."""

from typing import Any, NamedTuple, TypeAlias

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

# None: every AP serves every user.
Serving: TypeAlias = Bool[Array, "aps users"] | None


class Widths(NamedTuple):
    """The most users that an AP serves, and the most APs that serve a user."""

    users: int
    aps: int


class Clusters(NamedTuple):
    """An array "by served link" is (…, aps, served), in the order of `users`.

    An order of None lists everyone, as arrays must where their shapes cannot depend on values.
    """

    serving: Serving
    # Each AP's users, and where each user stands among them. Unserved ones fill the rest.
    users: Int[Array, "aps served"] | None = None
    places: Int[Array, "aps users"] | None = None
    # Each user's APs, filled likewise.
    aps: Int[Array, "users serving"] | None = None

    @classmethod
    def packed(cls, serving: np.ndarray | None, widths: Widths) -> "Clusters":
        if serving is None:
            return cls(None)
        orders: dict[str, Any] = {"serving": serving}
        if widths.users < serving.shape[1]:
            order = np.argsort(~serving, axis=1, kind="stable")
            orders["users"] = order[:, : widths.users].astype(np.int32)
            orders["places"] = np.minimum(order.argsort(1), widths.users - 1).astype(np.int32)
        if widths.aps < len(serving):
            order = np.argsort(~serving.T, axis=1, kind="stable")
            orders["aps"] = order[:, : widths.aps].astype(np.int32)
        return cls(**orders)

    def by_served_link(self, values: Array) -> Array:
        """From (…, aps, users). Links that are not served are zero."""
        if self.serving is not None:
            values = values * self.serving
        return values if self.users is None else _along_last(values, self.users)

    def by_user(self, values: Array) -> Array:
        """From served links back to (…, aps, users)."""
        if self.places is not None:
            values = _along_last(values, self.places)
        return values if self.serving is None else values * self.serving

    def aps_of(self, user: Array, count: int) -> tuple[Array, Array]:
        """Some of `count` APs, and which of them serve the user."""
        aps = jnp.arange(count) if self.aps is None else jnp.asarray(self.aps)[user]
        if self.serving is None:
            return aps, jnp.ones(len(aps), bool)
        return aps, jnp.asarray(self.serving)[aps, user]

    def of_user(self, values: Array, user: Array) -> Array:
        """From (aps, served, …) to that user's links, in the order of `aps_of`."""
        aps, serves = self.aps_of(user, len(values))
        place = user if self.places is None else jnp.asarray(self.places)[aps, user]
        return jnp.where(serves.reshape(-1, *[1] * (values.ndim - 2)), values[aps, place], 0)

    def at_aps(self, values: Array, count: int) -> Array:
        """From (users, APs in the order of `aps_of`) to (aps, users)."""
        if self.aps is None:
            return values.T
        users = jnp.arange(len(values))[:, None]
        return jnp.zeros((count, len(values)), values.dtype).at[self.aps, users].set(values)


def _along_last(values: Array, order: Array) -> Array:
    rows = jnp.arange(len(order))[:, None]
    return jnp.asarray(values).at[..., rows, order].get(mode="promise_in_bounds")
