"""The user's combiners that a list of schemes names, each checked on the shapes of a block."""

import functools
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from pcmc.core.rates.own_combiner import Combiner, Csi
from pcmc.core.realization.scoring import Scores
from pcmc.errors import ContractError, InputError
from pcmc.methods.user_function import UserFunction, fresh, trace
from pcmc.plan.simulation import Point

_CONTRACT = "it must be a pure JAX function of one pcmc.Csi"


class OwnCombiners(NamedTuple):
    named: tuple[tuple[str, Combiner], ...]
    # Of all their programs; None if there are none.
    digest: str | None

    def refuse_non_finite(self, sums: Scores, method: str) -> None:
        for name, _ in self.named:
            if not all(
                np.isfinite(x).all() for key, x in sums.items() if key.startswith(f"{name}.")
            ):
                raise ContractError(
                    f"the combiner {name} gave weights that are not finite, or too large, from an "
                    f"estimate of {method}; guard each division, or try precision=complex128"
                )


def own_combiners(
    point: Point,
    key: str,
    split_name: Callable[[str], tuple[str, Any]],
    built_in: Collection[str],
) -> OwnCombiners:
    """`split_name(scheme)[0]` is the combiner's name. `built_in` has those of pcmc's own."""
    config, named, digests = point.config, [], []
    schemes: Sequence[str] = config.value(key)
    for name in dict.fromkeys(split_name(scheme)[0] for scheme in schemes):
        if name not in config.plugins:
            continue
        code = point.user_code.load("plugins", name, config.plugins[name])
        combiner = _combiner_of(code)
        if combiner is None and name in built_in:
            continue  # A plugin of another role may share the name.
        if combiner is None:
            raise InputError(f"{key} names {name}, which is no combiner; wrap it in pcmc.Combiner")
        if name.endswith(("_lo", "_hi")):
            raise InputError(f"names that end in _lo or _hi are for intervals; rename {name}")
        if name in built_in:
            raise InputError(f"the combiner {name} would hide a built-in name; give it another")
        try:
            traced = trace(f"the combiner {name}", _CONTRACT, combiner, _shapes(point))
        except ContractError as error:
            raise ContractError(f"in {code.name}, {error}") from error
        named.append((name, combiner))
        digests.append(code.digest_of(traced, "centralized" if combiner.centralized else "local"))
    return OwnCombiners(tuple(named), "+".join(digests) or None)


# Cached, so that all points of a sweep share one compilation.
@functools.lru_cache(maxsize=16)
def _combiner_of(code: UserFunction) -> Combiner | None:
    given, options = code.instance_of(Combiner)
    return given and Combiner(fresh(given.function, **options), given.centralized)


def _shapes(point: Point) -> Csi:
    aps, antennas, _, users, _, _ = point.scene.sizes
    block = point.scene.shapes()
    return Csi(
        estimate=jax.ShapeDtypeStruct((aps, antennas, users), block.y.dtype),  # type: ignore[arg-type]
        error_covariance=jax.ShapeDtypeStruct((aps, users, antennas, antennas), block.y.dtype),  # type: ignore[arg-type]
        gains=block.gains,
        powers=jax.ShapeDtypeStruct((users,), block.gains.dtype),  # type: ignore[arg-type]
        clusters=jax.ShapeDtypeStruct((aps, users), bool),  # type: ignore[arg-type]
    )
