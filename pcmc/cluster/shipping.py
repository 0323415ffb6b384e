"""Pickle a plan so that workers need none of the user's own modules."""

import sys
import threading
from types import ModuleType
from typing import Any

import cloudpickle

from pcmc.errors import InputError, one_line
from pcmc.fingerprints import is_installed

# The modules that go by value are a setting of the whole process.
_LOCK = threading.Lock()


class Packer:
    """Code from modules that are not installed goes along, and all other code by its name."""

    def __init__(self) -> None:
        self._local = [
            module for name, module in list(sys.modules.items()) if _is_local(name, module)
        ]

    def pack(self, content: Any) -> bytes:
        with _LOCK:
            already = cloudpickle.list_registry_pickle_by_value()
            added = [module for module in self._local if module.__name__ not in already]
            for module in added:
                cloudpickle.register_pickle_by_value(module)
            try:
                return cloudpickle.dumps(content)
            except Exception as error:
                raise InputError(
                    f"a plugin cannot be sent to other hosts ({one_line(error)}); "
                    "keep open files and locks out of it"
                ) from None
            finally:
                for module in added:
                    cloudpickle.unregister_pickle_by_value(module)


def _is_local(name: str, module: ModuleType) -> bool:
    attributes = getattr(module, "__dict__", {})
    is_source = (attributes.get("__file__") or "").endswith(".py")
    return is_source and attributes.get("__name__") == name and not is_installed(module)
