"""Complex matrices held as two real planes, so that every product is a real GEMM.

A matrix J with `rows` rows and `slots` columns is stored transposed, as (Re Jᵀ, Im Jᵀ).
A Hermitian matrix W is *packed* into the real matrix Re W + Im W. Its symmetric and
antisymmetric parts give W back, and it has the same Frobenius norm.
"""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Complex, Float

from pcmc.core.numerics.platforms import by_platform
from pcmc.core.numerics.xla_barriers import materialise, row_major

Planes: TypeAlias = Float[Array, "2 slots rows"]
Vector: TypeAlias = Float[Array, "2 slots"]
Packed: TypeAlias = Float[Array, "slots slots"]


def to_planes(y: Complex[Array, "aps antennas slots"]) -> Planes:
    rows = materialise(y).reshape(-1, y.shape[-1])
    return row_major(jnp.stack([rows.real.T, rows.imag.T]))


def from_planes(planes: Planes, aps: int) -> Complex[Array, "aps antennas slots"]:
    return to_complex(planes).T.reshape(aps, -1, planes.shape[1])


def to_complex(planes: Float[Array, "2 *shape"]) -> Complex[Array, "*shape"]:
    return lax.complex(planes[0], planes[1])


def product(
    left: Complex[Array, "*batch inner"], right: Complex[Array, "inner columns"]
) -> Complex[Array, "*batch columns"]:
    """left @ right for a short inner axis, where a CPU's complex GEMM is several times slower."""
    parts = jnp.concatenate([left.real, left.imag], axis=-1).reshape(-1, 2 * len(right))
    real = parts @ jnp.concatenate([right.real, -right.imag])
    imag = parts @ jnp.concatenate([right.imag, right.real])
    return lax.complex(real, imag).reshape(*left.shape[:-1], -1)


def long_product(
    left: Complex[Array, "*batch inner"], right: Complex[Array, "inner columns"]
) -> Complex[Array, "*batch columns"]:
    """left @ right for few columns, in one pass over each plane of `left`."""
    parts, columns = jnp.concatenate([right.real, right.imag], axis=1), right.shape[1]
    real, imag = left.real @ parts, left.imag @ parts
    return lax.complex(
        real[..., :columns] - imag[..., columns:], real[..., columns:] + imag[..., :columns]
    )


def adjoint_product(
    left: Complex[Array, "*batch inner rows"], right: Complex[Array, "*batch inner columns"]
) -> Complex[Array, "*batch rows columns"]:
    """leftᴴ @ right, as two real products."""
    parts = jnp.concatenate([right.real, right.imag], axis=-2)
    real = jnp.concatenate([left.real, left.imag], axis=-2).mT @ parts
    imag = jnp.concatenate([-left.imag, left.real], axis=-2).mT @ parts
    return lax.complex(real, imag)


def weighted_sum(
    weights: Float[Array, "sums terms"], terms: Complex[Array, "terms *shape"]
) -> Complex[Array, "sums *shape"]:
    return lax.complex(*(jnp.tensordot(weights, part, 1) for part in (terms.real, terms.imag)))


def summed_product(
    left: Complex[Array, "aps users antennas"], right: Complex[Array, "aps antennas slots"]
) -> Complex[Array, "users slots"]:
    """Σ_m left_m @ right_m, without forming the terms."""
    flat, users = right.reshape(-1, right.shape[-1]), left.shape[1]
    wide = left.swapaxes(0, 1).reshape(users, -1)
    parts = jnp.concatenate([wide.real, wide.imag])
    real, imag = parts @ flat.real, parts @ flat.imag
    return lax.complex(real[:users] - imag[users:], imag[:users] + real[users:])


class Observed(NamedTuple):
    """A mask in two forms: a CPU is faster with products, and a GPU with fewer bytes."""

    flags: Bool[Array, "slots rows"]
    ones: Float[Array, "slots rows"]

    @classmethod
    def of(cls, mask: Bool[Array, "aps antennas slots"], dtype: jnp.dtype) -> "Observed":
        flags = mask.reshape(-1, mask.shape[-1]).T
        return cls(flags, row_major(flags.astype(dtype)))

    def keep(self, matrix: Planes) -> Planes:
        return by_platform(
            cpu=lambda: self.ones * matrix, default=lambda: jnp.where(self.flags, matrix, 0)
        )


def times_i(vector: Vector) -> Vector:
    return jnp.stack([-vector[1], vector[0]])


def apply(matrix: Planes, vector: Vector) -> Float[Array, "2 rows"]:
    """J v, in one pass over J."""
    return _weights(vector).reshape(2, -1) @ matrix.reshape(-1, matrix.shape[-1])


def apply_adjoint(matrix: Planes, vector: Float[Array, "2 rows"]) -> Vector:
    """Jᴴ u. On a CPU two matrix-vector products beat one product with two columns."""
    flat = matrix.reshape(-1, matrix.shape[-1])
    real, imag = (flat @ vector[0]).reshape(2, -1), (flat @ vector[1]).reshape(2, -1)
    return jnp.stack([real[0] + imag[1], imag[0] - real[1]])


def outer(left: Float[Array, "2 rows"], right: Vector) -> Planes:
    """u vᴴ."""
    left, weights = materialise((left, _weights(right)))
    return weights[0, :, :, None] * left[0] + weights[1, :, :, None] * left[1]


def summed_outer(
    lefts: Float[Array, "terms 2 rows"], rights: Float[Array, "terms 2 slots"]
) -> Planes:
    """Σ u vᴴ. A GPU would pad so short a product to whole tiles, and is faster with a sum."""
    (terms, _, slots), rows = rights.shape, lefts.shape[2]
    left, weights = (
        lefts.reshape(2 * terms, rows),
        jax.vmap(_weights)(rights).reshape(2 * terms, -1),
    )
    total = by_platform(
        cpu=lambda: row_major(weights.T) @ left,
        default=lambda: jnp.sum(weights[:, :, None] * left[:, None], axis=0),
    )
    return total.reshape(2, slots, rows)


def row_energies(matrix: Planes) -> Float[Array, " rows"]:
    """Each row's squared norm. A CPU's products are several times as fast as its sums."""
    squares = matrix[0] ** 2 + matrix[1] ** 2
    return by_platform(
        cpu=lambda: jnp.ones(len(squares), squares.dtype) @ squares, default=lambda: squares.sum(0)
    )


def _weights(vector: Vector) -> Float[Array, "2 2 slots"]:
    return jnp.stack([vector * jnp.array([[1], [-1]], vector.dtype), vector[::-1]])


def mixed(matrix: Planes) -> Planes:
    """Times 1 − j: the real part of a Hermitian product with it is that product, packed."""
    return matrix + jnp.array([1, -1], matrix.dtype)[:, None, None] * matrix[::-1]


def packed_gram(matrix: Planes) -> Packed:
    """JᴴJ, packed, for half the work of a complex product."""

    def by_planes(matrix: Planes) -> Packed:
        real, imag = matrix
        return real @ (real + imag).T + imag @ (imag - real).T

    def at_once(matrix: Planes) -> Packed:
        # A GPU would copy each plane to slice it.
        return jnp.add(*(matrix @ mixed(matrix).mT))

    return by_platform(matrix, cpu=by_planes, default=at_once)


def unpack(packed: Packed) -> Planes:
    """The planes of the Hermitian matrix."""
    return jnp.stack([packed.T + packed, packed.T - packed]) / 2
