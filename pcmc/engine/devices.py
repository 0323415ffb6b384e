"""Choose devices, and set up a process that belongs to pcmc."""

import contextlib
import importlib.util
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import scipy.linalg  # noqa: F401  (loads the LAPACK that JAX calls, so that it can be limited)
from jax.extend.backend import clear_backends
from threadpoolctl import threadpool_limits

from pcmc.core.numerics.host import standard_options
from pcmc.engine.cache_folder import use_compilation_cache
from pcmc.errors import InputError, one_line
from pcmc.machine import usable_cores
from pcmc.notices import Notice

_INSTALL = {"gpu": "cuda12", "tpu": "tpu"}
# XLA's tiled loops take up to three times as long as its plain ones. Only the environment can
# choose, and a version of XLA that lacks this option ignores it.
_PLAIN_LOOPS = "--xla_backend_extra_options=xla_cpu_disable_tiled_emitter"


def split_cpu(count: int, *, vectorize: bool = False, device: str = "auto") -> None:
    """One JAX device per core, which beats threading small products. Too late once JAX has run."""
    flags = os.environ.get("XLA_FLAGS", "")
    if "xla_backend_extra_options" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} {_PLAIN_LOOPS}".strip()
    if "xla_force_host_platform_device_count" in flags:
        return
    if count > 1 and (device == "cpu" or (device == "auto" and not _may_have_accelerator())):
        # Threads within an operation only take turns with the other devices. Under vmap, though,
        # JAX 0.10 to 0.11 needs a spare one, or batched LAPACK can deadlock.
        os.environ.setdefault("PJRT_NPROC", str(count + 1 if vectorize else 1))
        threadpool_limits(1)
    with contextlib.suppress(RuntimeError):
        jax.config.update("jax_num_cpu_devices", count)


def _may_have_accelerator() -> bool:
    """Asking JAX would start it. PJRT_NPROC also limits an accelerator's host threads."""
    if platforms := jax.config.values["jax_platforms"]:
        return bool(platforms.split(",")[0] != "cpu")
    has_plugin = any(importlib.util.find_spec(name) for name in ("jax_plugins", "libtpu"))
    marks = ("nvidiactl", "kfd", "dxg", "accel0", "vfio/0")
    return has_plugin and any((Path("/dev") / mark).exists() for mark in marks)


def configure_process(
    cpu_devices: int | str, *, vectorize: bool, device: str = "auto"
) -> list[Notice]:
    """Set JAX's global options, and give any notices. A library call never does this."""
    # Otherwise JAX reserves 75% of a GPU at once, and a second process there finds no room.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    default = int(os.environ.get("JAX_NUM_CPU_DEVICES", usable_cores()))
    count = cpu_devices if isinstance(cpu_devices, int) else default
    split_cpu(count, vectorize=vectorize, device=device)
    platforms = jax.config.values["jax_platforms"]
    if platforms and "cpu" not in platforms.split(","):
        # Layouts and the accountant need the host's double precision.
        jax.config.update("jax_platforms", f"{platforms},cpu")
    if "jax_use_shardy_partitioner" in jax.config.values:
        # The older partitioner cannot load a stored program.
        jax.config.update("jax_use_shardy_partitioner", True)
    if device == "cpu":
        _start_cpu()
    return use_compilation_cache()


def _start_cpu() -> None:
    """JAX starts every back end, and fails with any one. A later job may want those that work."""
    try:
        jax.local_devices(backend="cpu")
    except (RuntimeError, AssertionError):
        jax.config.update("jax_platforms", "cpu")
        clear_backends()


@contextlib.contextmanager
def jax_options(precision: str, device: Any) -> Iterator[None]:
    """JAX's options for a sweep. Each thread must enter them for itself."""
    with standard_options(), jax.enable_x64(precision == "complex128"), jax.default_device(device):
        yield


def select_devices(kind: str) -> list[Any]:
    try:
        return jax.local_devices(backend=None if kind == "auto" else kind)
    except (RuntimeError, AssertionError) as error:
        reason = f"JAX says: {one_line(error)}"
        if kind == "cpu":
            raise InputError(
                f"JAX could not start; set JAX_PLATFORMS=cpu to leave accelerators alone. {reason}"
            ) from None
        asked = (os.environ.get("JAX_PLATFORMS") or "gpu") if kind == "auto" else kind
        raise InputError(
            f"JAX finds no {asked} here; check the driver and install the "
            f"[{_INSTALL.get(asked, 'cuda12')}] extra, or use device=cpu. {reason}"
        ) from None


def describe(devices: list[Any]) -> str:
    return f"{len(devices)} × {devices[0].device_kind} ({devices[0].platform})"
