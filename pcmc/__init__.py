"""Privacy-preserving channel estimation in cell-free hybrid massive MIMO, in JAX.

The names below are the public API; docs/api.md describes them. Submodules are internal.
"""

import importlib.util
from typing import TYPE_CHECKING, Any

from pcmc import source as _source  # noqa: F401  (it notes the files as they are now)
from pcmc.version import __version__ as __version__

if TYPE_CHECKING:
    from pcmc.api import *  # noqa: F403
else:
    # JAX takes a second to import, which `--help` and `--version` should not wait for.
    def __getattr__(name: str) -> Any:
        # `from pcmc import machine` asks here first, and must not load the whole API.
        is_submodule = name.isidentifier() and importlib.util.find_spec(f"pcmc.{name}")
        if name == "__all__" or not (name.startswith("_") or is_submodule):
            api = importlib.import_module("pcmc.api")
            if name == "__all__" or name in api.__all__:
                return globals().setdefault(name, getattr(api, name))
        raise AttributeError(f"module 'pcmc' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return sorted({*globals(), *__getattr__("__all__")})
