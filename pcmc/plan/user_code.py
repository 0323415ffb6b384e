"""Load a user's functions, whatever their role, and run a rule with its result checked."""

import json
import os
import pkgutil
import sys
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from pcmc.config.schema import Config
from pcmc.config.validation import suggestion
from pcmc.core.model.network import Network
from pcmc.errors import InputError, one_line
from pcmc.fingerprints import CodeRecord
from pcmc.methods.user_function import UserFunction, trace

Functions = Mapping[str, Callable[..., Any]]
# Given a result and its network, says what is wrong with it, or None.
Check = Callable[[np.ndarray, Network], str | None]


def allow_local_plugins() -> None:
    """Let a command import from the working folder. It comes last, so that it hides no library."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())


class UserCode:
    """Functions from Python or from `_target_`. Each is loaded once, and so compiles once."""

    def __init__(
        self,
        estimators: Functions | None = None,
        policies: Functions | None = None,
        plugins: Functions | None = None,
    ) -> None:
        self.given = {"estimators": estimators, "policies": policies, "plugins": plugins}
        self._loaded: dict[str, UserFunction] = {}

    def records(self) -> list[CodeRecord]:
        """What identifies each function that has been used."""
        return list(dict.fromkeys(x for each in self._loaded.values() for x in each.records))

    def estimator(self, config: Config, name: str) -> UserFunction:
        section = "estimators" if name in config.estimators else "plugins"
        return self.load(section, name, config.value(section)[name])

    def plugin(
        self, config: Config, key: str, name: str, built_in: Collection[str] = ()
    ) -> UserFunction | None:
        """The function that a config key calls `name`; None if that is a built-in one."""
        section = "policies" if name in config.policies else "plugins"
        if name in built_in:
            if name in config.value(section):
                raise InputError(f"{section}.{name} hides a built-in {key}; give it another name")
            return None
        if name not in config.value(section):
            known = [*built_in, *config.plugins, *config.policies]
            choices = f"choose from {', '.join(known)}, or " if known else ""
            raise InputError(
                f"{key}={name} is unknown{suggestion(name, known)}; {choices}add it to plugins"
            )
        return self.load(section, name, config.value(section)[name])

    def rule(self, config: Config, key: str, built_in: tuple[str, ...]) -> "Rule | None":
        """The rule that a config key names; None if it names a built-in one."""
        code = self.plugin(config, key, config.value(key), built_in)
        return None if code is None else Rule(f"rule {config.value(key)} for {key}", code)

    def load(self, section: str, name: str, settings: Mapping[str, Any]) -> UserFunction:
        key = json.dumps([section, name, settings])
        if key in self._loaded:
            return self._loaded[key]
        given = (self.given[section] or {}).get(name)
        options = {option: value for option, value in settings.items() if option != "_target_"}
        if given is None and "_target_" not in settings:
            raise InputError(f"{section}.{name} needs a _target_, such as my_module.my_function")
        try:
            target: Any = given or pkgutil.resolve_name(settings["_target_"])
            self._loaded[key] = UserFunction(f"{section}.{name}", target, options)
        except Exception as error:
            raise InputError(
                f"{section}.{name} cannot be loaded ({error}); its module must be in the current "
                "folder or on PYTHONPATH"
            ) from error
        return self._loaded[key]


class Rule:
    """A user's function of a `Network`."""

    def __init__(self, label: str, code: UserFunction) -> None:
        self.label, self.function, self._code = label, code.function, code

    def on_each(self, networks: Iterable[Network], check: Check) -> np.ndarray:
        """Its results, by layout. It is called outside `jit`, so it may use NumPy or JAX."""
        results: list[np.ndarray] = []
        for number, network in enumerate(networks, start=1):
            try:
                result = np.asarray(self.function(jax.tree.map(jnp.asarray, network)))
            except Exception as error:
                raise InputError(
                    f"{self.label} fails on layout {number} ({one_line(error)}); it must be a "
                    "function of one pcmc.Network"
                ) from error
            if result.dtype.kind not in "biuf":
                problem: str | None = f"{result.dtype} values; return an array of real numbers"
            elif not np.isfinite(result).all():
                problem = "NaN or infinity; check it for zero gains and overflow"
            elif results and result.shape != results[0].shape:
                problem = f"shape {result.shape}; keep that of the first, {results[0].shape}"
            else:
                problem = check(result, network)
            if problem:
                raise InputError(f"on layout {number}, {self.label} gave {problem}")
            results.append(result)
        return np.stack(results)

    def traced_digest(self, network: Network) -> str:
        """A digest of its computation, for where it must run under `jit`."""
        contract = "with layout.redraw_users it must be a pure JAX function"
        return self._code.digest_of(trace(self.label, contract, self.function, network))


def check_pilots(pilots: np.ndarray, network: Network) -> str | None:
    users = network.gains.shape[1]
    if pilots.shape != (users,):
        return f"shape {pilots.shape}; return one pilot number for each of {users} users"
    if not np.isin(pilots, np.arange(network.num_pilots)).all():
        return f"a pilot that does not exist; return whole numbers up to {network.num_pilots - 1}"
    return None
