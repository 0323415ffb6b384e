"""A user's own estimator as a method."""

import functools
import hashlib
import inspect
import math
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp

from pcmc.attack.readings import Eavesdropper
from pcmc.errors import InputError
from pcmc.estimators.interface import Estimate, Messages, Observation
from pcmc.methods import calibration
from pcmc.methods.base import (
    Block,
    Inputs,
    Kernel,
    Method,
    Parameters,
    Setup,
    Transcript,
)
from pcmc.methods.declaration import Declaration, declaration_of
from pcmc.methods.traffic import Fronthaul, sent_bytes
from pcmc.privacy.guarantee import CLAIMED, COVERS, NOISELESS, SILENT, Guarantee


@dataclass(frozen=True, eq=False)
class Loaded:
    """Stands where a built-in method's class does. One that is reused compiles once."""

    name: str
    estimator: Callable[..., Any]
    declaration: Declaration | None

    def __call__(self, setup: Setup) -> "Own":
        return Own(setup, self)

    @property
    def sends(self) -> str | None:
        return self.declaration and self.declaration.sends


def load(name: str, settings: Mapping[str, Any], given: Callable[..., Any] | None) -> Loaded:
    """A function takes the other settings as keywords; a class is constructed with them."""
    options = {key: value for key, value in settings.items() if key != "_target_"}
    if given is None and "_target_" not in settings:
        raise InputError(f"estimators.{name} needs a _target_, such as my_module.my_function")
    try:
        target: Any = given or pkgutil.resolve_name(settings["_target_"])
        is_class = inspect.isclass(target)
        estimator = target(**options) if is_class else functools.partial(target, **options)
    except Exception as error:
        raise InputError(
            f"estimators.{name} cannot be loaded ({error}); its module must be in the current "
            "folder or on PYTHONPATH"
        ) from error
    return Loaded(name, estimator, declaration_of(estimator))


def _kernel(
    block: Block, inputs: Inputs, eavesdropper: Eavesdropper | None, loaded: Loaded
) -> Transcript:
    result = loaded.estimator(block.key, block.seen, **inputs)
    if loaded.sends is None:
        return Transcript(result)
    estimate, messages = result
    readings = eavesdropper and eavesdropper.read_sent(messages.uplink, loaded.sends)
    return Transcript(estimate, readings=readings)


class Own(Method):
    def __init__(self, setup: Setup, loaded: Loaded) -> None:
        super().__init__(setup)
        self.name, self._loaded, self._declared = loaded.name, loaded, loaded.declaration
        budget = ("privacy",) if self._declared else ("privacy.epsilon", "privacy.delta")
        self.reads = (*budget, "knowledge", f"estimators.{self.name}")
        self._traced = self._trace(setup.shapes)
        result = self._traced.out_info
        self._messages: Messages | None = None
        if loaded.sends:
            result, self._messages = self._split(result)
        self._check_estimate(result)

    @property
    def quantiser(self) -> None:
        """Its messages are formed and used inside the estimator, out of pcmc's reach."""

    def kernel(self) -> Kernel:
        return Kernel(_kernel, (self._loaded,))

    def fingerprint(self) -> str:
        text = self._traced.lower().as_text() + str(self._declared or "")
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    def default(self) -> Parameters:
        return Parameters(self._declared.rounds if self._declared else 1)

    def inputs(self, parameters: Parameters) -> Inputs:
        noise = self.guarantee(parameters).noise
        return {"noise_std": noise / math.sqrt(self.sizes.aps)} if noise else {}

    def guarantee(self, parameters: Parameters) -> Guarantee:
        if self._declared is None:
            return Guarantee("not analysed: pcmc cannot see what this estimator sends", view=None)
        sends, sensitivity, rounds = self._declared
        if sensitivity is not None:
            return calibration.exact(self, rounds, sensitivity, f"{CLAIMED}: {COVERS}")
        plain = NOISELESS if sends else SILENT
        return plain._replace(covers=f"{CLAIMED}: {plain.covers}")

    def fronthaul(self, parameters: Parameters) -> Fronthaul | None:
        if self._declared is None:
            return None
        uplink, downlink = map(_reals, self._messages or (None, None))
        # A Hermitian matrix has as many real numbers as entries.
        uplink //= self.sizes.aps * (2 if self._loaded.sends == "gram" else 1)
        return Fronthaul(
            sent_bytes(uplink, None), sent_bytes(downlink, None), self.detection_bytes()
        )

    def effort(self) -> float:
        """Unknown, so taken to be that of the costliest built-in method."""
        return 60 * self.sizes.users

    def check_length(self, data_slots: int) -> None:
        seen, slots = self.setup.shapes, self.sizes.pilot_slots + data_slots
        y, mask = jax.eval_shape(lambda *both: [x[..., :slots] for x in both], seen.y, seen.mask)
        try:
            self._trace(replace(seen, y=y, mask=mask))
        except InputError as error:
            raise InputError(
                f"rates need blocks of {data_slots} data slots too, and {error}"
            ) from error

    def _trace(self, seen: Observation) -> Any:
        key = jax.eval_shape(jax.random.key, 0)
        inputs = dict.fromkeys(self.inputs(self.default()), seen.epsilon)
        try:
            return jax.jit(self._loaded.estimator).trace(key, seen, **inputs)
        except Exception as error:
            reason = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
            raise InputError(
                f"estimator {self.name} fails under jax.jit ({reason}); it must be a pure JAX "
                f"function of ({', '.join(['key', 'observation', *inputs])})"
            ) from error

    def _split(self, result: Any) -> tuple[Any, Messages]:
        if type(result) is not tuple or len(result) != 2 or not isinstance(result[1], Messages):
            raise InputError(
                f"estimator {self.name} declares messages, so it must return "
                "(pcmc.Estimate(...), pcmc.Messages(...))"
            )
        sizes, sends, uplink = self.sizes, self._loaded.sends, result[1].uplink
        each = {"gram": (sizes.slots,) * 2, "symbols": (sizes.users, sizes.data_slots)}
        wanted = (self.default().rounds, sizes.aps, *each.get(sends or "", (sizes.users,)))
        shape = getattr(uplink, "shape", ())
        fits = (
            shape == wanted and jnp.iscomplexobj(uplink) if sends in each else shape[:3] == wanted
        )
        if not fits:
            form = f"complex, of shape {wanted}" if sends in each else f"of shape {wanted} + any"
            raise InputError(
                f"estimator {self.name} sends {sends!r}, so its uplink must be {form} "
                f"(rounds, APs, …), not {uplink}"
            )
        return result

    def _check_estimate(self, result: Any) -> None:
        if not isinstance(result, Estimate):
            raise InputError(f"estimator {self.name} must return pcmc.Estimate(channel=...)")
        aps, antennas, _, users, _, data = self.sizes
        shapes = ((aps, antennas, users), (aps, users, data), (users, data))
        for field, value, shape in zip(Estimate._fields, result, shapes, strict=True):
            if value is None and field != "channel":
                continue
            if getattr(value, "shape", None) != shape or not jnp.iscomplexobj(value):
                raise InputError(
                    f"estimator {self.name} must return a complex {field} of shape {shape}, "
                    f"not {value}"
                )


def _reals(arrays: Any) -> int:
    return sum(x.size * (1 + jnp.iscomplexobj(x)) for x in jax.tree.leaves(arrays))
