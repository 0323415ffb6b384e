"""Users' own estimators as methods of a sweep."""

import functools
import hashlib
import inspect
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from hydra.utils import get_object

from pcmc.engine.trial import Trial
from pcmc.errors import InputError
from pcmc.estimators.interface import Estimate, Estimator
from pcmc.estimators.kernels import Call, Outcome
from pcmc.estimators.registry import Method


@dataclass(frozen=True, eq=False)
class _Adapter:
    estimator: Estimator

    def __call__(self, call: Call) -> Outcome:
        return Outcome(self.estimator(call.key, call.seen))


def load_method(name: str, settings: Mapping[str, Any], given: Estimator | None) -> Method:
    """A function takes the other settings as keywords; a class is constructed with them."""
    options = {key: value for key, value in settings.items() if key != "_target_"}
    if given is None and "_target_" not in settings:
        raise InputError(f"estimators.{name} needs a _target_, such as my_module.my_function")
    try:
        target: Any = given or get_object(settings["_target_"])
        is_class = inspect.isclass(target)
        estimator = target(**options) if is_class else functools.partial(target, **options)
    except Exception as error:
        cause = error.__cause__ or error
        raise InputError(
            f"estimators.{name} cannot be loaded ({cause}); its module must be in the current "
            "folder or on PYTHONPATH"
        ) from error
    reads = ("privacy.epsilon", "privacy.delta", "knowledge", f"estimators.{name}")
    return Method(_Adapter(estimator), None, "unknown", reads)


def fingerprint(name: str, method: Method, trial: Trial) -> str:
    """Trace the estimator and check its shapes. The hash changes when its computation does."""
    assert isinstance(method.kernel, _Adapter)
    key = jax.eval_shape(jax.random.key, 0)
    try:
        traced = jax.jit(method.kernel.estimator).trace(key, trial.seen)
    except Exception as error:
        reason = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
        raise InputError(
            f"estimator {name} fails under jax.jit ({reason}); it must be a pure JAX function "
            "of (key, observation)"
        ) from error
    result = traced.out_info
    if not isinstance(result, Estimate):
        raise InputError(f"estimator {name} must return pcmc.Estimate(channel=...)")
    symbols = trial.symbols.shape
    shapes = (trial.channel.shape, (len(trial.channel), *symbols), symbols)
    for field, value, shape in zip(Estimate._fields, result, shapes, strict=True):
        if value is None and field != "channel":
            continue
        if getattr(value, "shape", None) != shape or not jnp.iscomplexobj(value):
            raise InputError(
                f"estimator {name} must return a complex {field} of shape {shape}, not {value}"
            )
    return hashlib.sha256(traced.lower().as_text().encode()).hexdigest()[:16]
