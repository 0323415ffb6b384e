"""A user's attackers: check them, read each view with them, and train them."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import jax
import numpy as np

from pcmc.core.attack.area import Area
from pcmc.core.attack.contract import Attacker, SideInformation
from pcmc.core.attack.features import reading_name, side_information
from pcmc.core.numerics.draws import key_from
from pcmc.core.realization.block import Block
from pcmc.core.realization.kernel import Inputs
from pcmc.core.realization.scoring import Scores
from pcmc.core.realization.views import Views, views_of
from pcmc.errors import InputError, one_line
from pcmc.fingerprints import object_digest
from pcmc.methods.contract import Method, kernel_inputs, release_of
from pcmc.methods.user_function import UserFunction, fresh, is_real, trace
from pcmc.plan.scene import Scene


class OwnAttacker(NamedTuple):
    """A plugin, with the views that it reads, those that hold nothing, and a digest of its code."""

    name: str
    attacker: Attacker
    views: tuple[str, ...]
    empty_views: tuple[str, ...]
    section: str
    digest: str

    @classmethod
    def of(cls, code: UserFunction, views: Views, known: SideInformation) -> "OwnAttacker":
        """`views` and `known` are shapes."""
        name = code.name.partition(".")[2]
        attacker, users = _made_by(code, name), len(known.symbols)
        fit, read, digests = object_digest(attacker.fit, is_traced=False), [], []
        for view, content in views.items():
            if not content:
                continue
            label = f"in the view {view}, which has {' and '.join(content)}, the attacker {name}"
            contract = "`features` must be pure JAX, and give None for a view that it does not read"
            traced = trace(label, contract, attacker.features, content, known)
            if (result := traced.out_info) is None:
                continue
            shape: tuple[int, ...] = getattr(result, "shape", ())
            if len(shape) != 2 or shape[0] != users or not is_real(result.dtype):
                raise InputError(
                    f"{label} gives {result}; `features` must give real numbers of shape "
                    f"({users}, n), with a row for each user"
                )
            read.append(view)
            digests.append(code.digest_of(traced, host_digest=fit))
        empty = tuple(view for view, content in views.items() if not content)
        return cls(name, attacker, tuple(read), empty, code.name, "+".join(digests))


@functools.lru_cache(maxsize=16)
def _made_by(code: UserFunction, name: str) -> Attacker:
    """The plugin's attacker. All points of a sweep share it, and so its compiled features."""
    remedy = "it must be a pcmc.Attacker(features, fit), or a function that returns one"
    try:
        made = code.function()
    except Exception as error:
        raise InputError(f"the attacker {name} fails ({one_line(error)}); {remedy}") from error
    if not (isinstance(made, Attacker) and callable(made.features) and callable(made.fit)):
        raise InputError(f"the plugin {name} is no attacker; {remedy}")
    return Attacker(fresh(made.features), made.fit)


def shapes_of_views(
    scene: Scene, method: Method, known_users: int, knows_switches: bool
) -> tuple[Views, SideInformation]:
    release = release_of(method, method.parameters())

    def seen(block: Block, inputs: Inputs) -> tuple[Views, SideInformation]:
        outcome = method.kernel()(block, inputs)
        detected = method.setup.detection(block, outcome)
        views = views_of(release, block, outcome, detected)
        return views, side_information(block, known_users, knows_switches)

    return jax.eval_shape(seen, scene.block_shapes(), kernel_inputs(method, method.parameters()))


class TrainedPlugin:
    """A user's attacker, fitted to each view that it reads."""

    def __init__(
        self, own: OwnAttacker, area: Area, readings: Scores, users: np.ndarray, seed: int
    ) -> None:
        self._name, self._centre, self._empty = own.name, area.centre, own.empty_views
        self._fitted = {}
        for view in own.views:
            # Copies, since every attacker learns from the same arrays.
            features = readings[reading_name(own.name, view)].copy()
            try:
                key = key_from(0, np.uint32(seed))
                self._fitted[view] = own.attacker.fit(key, features, users.copy())
            except Exception as error:
                raise InputError(
                    f"the attacker {own.name} fails to fit the view {view} ({one_line(error)}); "
                    "`fit` takes a key, features of (draws, users, n) and positions"
                ) from error

    def __call__(
        self, readings: Mapping[str, np.ndarray], users: np.ndarray
    ) -> dict[tuple[str, str], np.ndarray]:
        """Estimated positions, by attacker and view. Of `users`, it takes only the shape."""
        guesses = dict.fromkeys(self._empty, np.broadcast_to(self._centre, users.shape))
        for view, locate in self._fitted.items():
            label = f"in the view {view}, the function that the attacker {self._name} fitted"
            remedy = f"it must give finite positions of shape (draws, users, 2), here {users.shape}"
            try:
                points = np.asarray(locate(readings[reading_name(self._name, view)].copy()))
            except Exception as error:
                raise InputError(f"{label} fails ({one_line(error)}); {remedy}") from error
            if points.shape != users.shape or points.dtype.kind not in "iuf":
                raise InputError(f"{label} gives {points.dtype} of {points.shape}; {remedy}")
            if not np.isfinite(points).all():
                raise InputError(f"{label} gives NaN or infinity; {remedy}")
            guesses[view] = points.astype(float)
        return {(self._name, view): points for view, points in guesses.items()}
