"""The APs' part of a Frank-Wolfe round. Rows of different APs never mix.

A round's time goes to passes over matrices of the norm of Y. So it updates only the residual J, and
the estimate X follows after several rounds at once.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from pcmc.core.numerics import planes, safe
from pcmc.core.numerics.meshes import varying_axes
from pcmc.core.numerics.planes import Planes, Vector
from pcmc.core.numerics.platforms import by_platform
from pcmc.core.numerics.xla_barriers import materialise


class Broadcast(NamedTuple):
    """All that the APs hear from the central processor in one round: v̂ and λ̃."""

    vector: Vector
    singular_value: Float[Array, ""]


class ApState(NamedTuple):
    """What the APs need for the next round: J_m = (X_m)_Ω − Y_m, and a bound on ‖(X_m)_Ω‖."""

    residual: Planes
    norm_bound: Float[Array, " aps"]

    @classmethod
    def at_start(cls, samples: Planes, aps: int) -> "ApState":
        return cls(-samples, jnp.zeros(aps, samples.dtype))


class Step(NamedTuple):
    """One round's change of the estimate: X ← decay·X − left·vectorᴴ."""

    decay: Float[Array, " rows"]
    left: Float[Array, "2 rows"]
    vector: Vector


def update_at_aps(
    local: ApState,
    samples: Planes,
    observed: planes.Observed,
    broadcast: Broadcast,
    step_size: Array,
    radius: Array,
    bound: Array,
    image: Float[Array, "2 rows"] | None = None,
) -> tuple[ApState, Step]:
    """Each AP's step and its projection Ξ. `image` is J v, if that is known already."""
    aps, vector, kept = len(local.norm_bound), broadcast.vector, 1 - step_size
    if image is None:
        image = planes.apply(local.residual, vector)
    left = safe.divide(step_size * radius, broadcast.singular_value) * image

    def by_ap(energies: Float[Array, " rows"]) -> Float[Array, " aps"]:
        return safe.root(energies.reshape(aps, -1).sum(1))

    def exact_norm() -> Array:
        sampled = kept * (local.residual + samples) - observed.keep(planes.outer(left, vector))
        return by_ap(planes.row_energies(sampled))

    # While the triangle inequality shows every AP to be within L, a CPU skips the exact norms.
    new_bound = lax.stop_gradient(abs(kept) * local.norm_bound + by_ap(jnp.sum(left**2, axis=0)))
    if varying_axes(new_bound):
        # Under `shard_map`, JAX cannot batch that conditional.
        norm = exact_norm()
    else:
        norm = by_platform(
            cpu=lambda: lax.cond((new_bound <= bound).all(), lambda: new_bound, exact_norm),
            default=exact_norm,
        )
    outside = norm > bound
    shrink = jnp.where(outside, jnp.where(outside, bound, 0) / jnp.where(outside, norm, 1), 1)
    per_row = jnp.repeat(shrink, left.shape[1] // aps)
    step = Step(materialise(kept * per_row), per_row * left, vector)
    residual = step.decay * local.residual + (step.decay - 1) * samples
    residual -= observed.keep(planes.outer(step.left, vector))
    return ApState(residual, lax.stop_gradient(shrink * norm)), step


class DeferredEstimate(NamedTuple):
    """X = decay·matrix − Σ left·vectorᴴ, where the sum has the steps of one group of rounds."""

    matrix: Planes
    decay: Float[Array, " rows"]
    lefts: Float[Array, "group 2 rows"]
    vectors: Float[Array, "group 2 slots"]

    @classmethod
    def of(cls, matrix: Planes, group: int) -> "DeferredEstimate":
        (_, slots, rows), dtype = matrix.shape, matrix.dtype
        lefts, vectors = jnp.zeros((group, 2, rows), dtype), jnp.zeros((group, 2, slots), dtype)
        return cls(matrix, jnp.ones(rows, dtype), lefts, vectors)

    def after(self, step: Step, index: Array) -> "DeferredEstimate":
        """With the step of round `index`."""
        place = index % len(self.lefts)
        lefts = (step.decay * self.lefts).at[place].set(step.left)
        vectors = self.vectors.at[place].set(step.vector)
        return DeferredEstimate(self.matrix, step.decay * self.decay, lefts, vectors)

    def formed(self) -> "DeferredEstimate":
        """With all of X in `matrix`, and room for the next group."""
        matrix = self.decay * self.matrix - planes.summed_outer(self.lefts, self.vectors)
        return DeferredEstimate.of(matrix, len(self.lefts))
