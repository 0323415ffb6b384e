"""The methods by name, and the one way to a method that is ready to run."""

import importlib
import inspect
from collections.abc import Mapping, Sequence

from pcmc.errors import InputError
from pcmc.methods.catalog import method_files
from pcmc.methods.contract import Method, Need


def find_methods() -> dict[str, type[Method]]:
    """The one method that each module of `builtin` defines."""
    methods = {}
    for name in method_files():
        module = importlib.import_module(f"pcmc.methods.builtin.{name}")
        classes = [x for x in vars(module).values() if inspect.isclass(x)]
        (methods[name],) = (
            x for x in classes if issubclass(x, Method) and x.__module__ == module.__name__
        )
    return methods


METHODS = find_methods()
MAX_ENTRIES = 2**26
_WITHOUT = {
    "gains": "needs gains (APs × users, the mean of |h|²)",
    "noise": "needs the receiver noise",
    "own_pilots": "cannot tell apart users that share a pilot",
    "symbols": "needs the true symbols or channel",
}


def check_methods(methods: Sequence[Method], lacking: Mapping[Need, str]) -> None:
    """Refuse methods that cannot run. `lacking` says how to supply what the caller has not."""
    setup = methods[0].setup
    honest, aps = setup.privacy.honest_aps, setup.sizes.aps
    if honest and honest > aps:
        raise InputError(f"{honest} honest APs are more than the {aps} that there are; give fewer")
    for need, fix in lacking.items():
        if need in ("gains", "noise") and setup.fusion != "average":
            raise InputError(f"{setup.fusion} fusion {_WITHOUT[need]}; {fix}, or use the average")
        if names := [method.setup.name for method in methods if need in method.traits.needs]:
            others = ", ".join(runnable(lacking))
            raise InputError(f"{', '.join(names)} {_WITHOUT[need]}; {fix}, or use one of {others}")
    for method in methods:
        method.kernel()
        refuse_large(method.cost().arrays)


def runnable(lacking: Mapping[Need, str]) -> list[str]:
    return [name for name, kind in METHODS.items() if kind.traits.needs.isdisjoint(lacking)]


def refuse_large(arrays: Mapping[str, int]) -> None:
    for name, size in arrays.items():
        if size > MAX_ENTRIES:
            raise InputError(f"{name} is {size:,}, past the limit of {MAX_ENTRIES:,}; lower one")
