"""What the author of an estimator or a score says of it."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast, get_args

import jax
import numpy as np

from pcmc.core.numerics.checks import require, require_count
from pcmc.core.realization.messages import Form

Target = TypeVar("Target")
_ATTRIBUTE, _ERROR_RATE = "_pcmc_declaration", "_pcmc_error_rate"


class Declaration(NamedTuple):
    sends: Form | None
    sensitivity: float | None
    rounds: int
    from_pilots: bool

    def __str__(self) -> str:
        """The text that goes into the digest of stored scores, and so must never change."""
        first = f"sends={self.sends!r}, sensitivity={self.sensitivity!r}, rounds={self.rounds!r}"
        return f"Declaration({first}{', from_pilots=True' if self.from_pilots else ''})"


def declare(
    *,
    sends: Form | None,
    sensitivity: float | None = None,
    rounds: int = 1,
    from_pilots: bool = False,
) -> Callable[[Target], Target]:
    """Declare what your estimator sends and guarantees, as a built-in method does.

    It then gets the ε columns, fronthaul bytes and the location attack. A sweep audits the
    declaration, and marks it as your claim or as refuted. Prefer `PrivateProtocol` where it fits.

    Args:
        sends: The form of an AP's message in one round. "gram" is Hermitian, (slots, slots);
            "symbols" is complex, (users, data); "per_user" is (users, …); "any" has any shape. The
            estimator then returns `(Estimate, Messages)`. None: it sends nothing, and returns an
            `Estimate`.
        sensitivity: The most that one AP's message can move in one round, in Euclidean norm over
            its real numbers. The estimator is then called with a further keyword, `noise_std`:
            the deviation that each AP must add to each of them. None: it adds no noise.
        rounds: How many times the APs send.
        from_pilots: True if the channel estimate uses the pilot slots alone. Its rates are then
            true bounds, and the downlink keeps every data slot. pcmc checks this.

    Returns:
        A decorator for the estimator's function, class or callable object. An object that is
        frozen stays as it is, and the decorator returns a `functools.partial` of it.

    Examples:
        >>> import pcmc
        >>> @pcmc.declare(sends=None)
        ... def silent(key, observation):
        ...     return pcmc.Estimate(pcmc.channel_from_pilots(observation.y, observation.pilots))
        >>> settings = {"methods": ["silent"], "system.num_aps": 10, "realizations": 20}
        >>> (row,) = pcmc.run_sweep(settings, estimators={"silent": silent}, quiet=True)
        >>> row["true_epsilon_sum"], row["fronthaul_bytes"]
        (0.0, 0)
    """
    forms = (*get_args(Form), None)
    require(sends in forms, f"`sends` must be one of {forms}, not {sends!r}")
    require_count("rounds", rounds)
    if sensitivity is not None:
        require(sends is not None, "`sensitivity` needs messages; set `sends`, or drop it")
        sensitivity = _plain_number(sensitivity)
        require(
            isinstance(sensitivity, int | float) and 0 < sensitivity < math.inf,
            f"`sensitivity` must be a positive, finite number, not {sensitivity!r}",
        )
    declaration = Declaration(sends, sensitivity, rounds, bool(from_pilots))

    def attach(target: Target) -> Target:
        require(callable(target), f"`declare` needs a function or class, not {target!r}")
        try:
            setattr(target, _ATTRIBUTE, declaration)
        except AttributeError:
            # Frozen objects and bound methods take no attributes.
            return attach(cast(Target, functools.partial(cast(Callable[..., Any], target))))
        return target

    return attach


def _plain_number(value: Any) -> Any:
    """A scalar of NumPy or JAX as Python's, so that its type never sets the noise's precision."""
    is_array = isinstance(value, np.generic | np.ndarray | jax.Array)
    is_known = is_array and not isinstance(value, jax.core.Tracer)
    return value.item() if is_known and value.ndim == 0 else value


def error_rate(score: Callable[..., Any]) -> Callable[..., Any]:
    """Mark your score as a share of errors, which lies from 0 to 1 in every block.

    It then gets the intervals, the paired test and the logarithmic axis of `ser`.

    Args:
        score: A function of `(sample, estimate)`, or a class of such, as for `scores.own`.

    Returns:
        The marked score. `score` itself stays as it is.

    Examples:
        >>> import pcmc
        >>> @pcmc.error_rate
        ... def outage(sample, estimate):
        ...     return pcmc.nmse(estimate.channel, sample.channel) > 0.5
        >>> run = {"methods": ["genie"], "system.num_aps": 10, "realizations": 20}
        >>> (row,) = pcmc.run_sweep(
        ...     run | {"scores.own": ["outage"]}, plugins={"outage": outage}, quiet=True
        ... )
        >>> row["outage"], row["outage_hi"] > 0
        (0.0, True)
    """
    require(callable(score), f"`score` must be a function or class, not {score!r}")
    if isinstance(score, type):
        return type(score.__name__, (score,), {_ERROR_RATE: True, "__module__": score.__module__})
    marked = functools.partial(score)
    setattr(marked, _ERROR_RATE, True)
    return marked


def declaration_of(target: Any) -> Declaration | None:
    return _mark_of(target, _ATTRIBUTE)


def is_error_rate(target: Any) -> bool:
    return bool(_mark_of(target, _ERROR_RATE))


def _mark_of(target: Any, attribute: str) -> Any:
    """What was said of a function or class, also through `functools.partial`."""
    while not hasattr(target, attribute) and hasattr(target, "func"):
        target = target.func
    return getattr(target, attribute, None)
