"""Pickle a plan so that workers need none of the user's own modules."""

import site
import sys
import sysconfig
import threading
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from pcmc.errors import InputError, one_line

# The modules that go by value are a setting of the whole process.
_LOCK = threading.Lock()


class Packer:
    """Code from modules that are not installed goes along, and all other code by its name."""

    def __init__(self) -> None:
        installed = [*sysconfig.get_paths().values(), *site.getsitepackages()]
        installed.append(site.getusersitepackages())
        self._local = [
            module
            for name, module in list(sys.modules.items())
            if _is_local(name, module, installed)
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
                    f"an estimator or a rule cannot be sent to other hosts ({one_line(error)}); "
                    "keep open files and locks out of it"
                ) from None
            finally:
                for module in added:
                    cloudpickle.unregister_pickle_by_value(module)


def _is_local(name: str, module: ModuleType, installed: list[str]) -> bool:
    attributes = getattr(module, "__dict__", {})
    file = attributes.get("__file__") or ""
    if name.partition(".")[0] == "pcmc" or attributes.get("__name__") != name:
        return False
    # The prefix itself is among the paths, and may hold a user's project.
    folders = (Path(folder) for folder in installed if Path(folder) != Path(sys.prefix))
    return file.endswith(".py") and not any(map(Path(file).is_relative_to, folders))
