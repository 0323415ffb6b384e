"""The folder of compiled programs: whether it can be trusted, and what stays in it."""

import contextlib
import functools
import os
import re
import stat
import warnings
from pathlib import Path
from typing import Any

import jax

from pcmc.core.numerics import program_cache
from pcmc.notices import Notice, warning

MOST_BYTES = 2**30
# In a folder that other programs may share, only these are pcmc's to delete.
_OWN_ENTRIES = ("pcmc-", "jit_stored_program-", "jit_on_one_device-")
_UNREADABLE = "Error reading persistent compilation cache entry"


@functools.cache
def use_compilation_cache() -> list[Notice]:
    """Gives any notices. A cache that is unwritable, full or damaged costs only time."""
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    jax.config.update("jax_raise_persistent_cache_errors", False)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # XLA's own cache of its timings on a GPU aborts a compilation when it cannot be written.
    jax.config.update("jax_persistent_cache_enable_xla_caches", "none")
    named = jax.config.values["jax_compilation_cache_dir"]
    if not jax.config.values["jax_enable_compilation_cache"] or named == "" or "://" in str(named):
        return []
    try:
        base = named or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "pcmc/jax")
        folder = Path(base).resolve()
        _make_private(folder)
        exposed = writable_by_others(folder)
    except (OSError, RuntimeError):  # There may be no home folder.
        jax.config.update("jax_enable_compilation_cache", False)
        return []
    if exposed:
        jax.config.update("jax_enable_compilation_cache", False)
        return [
            warning(
                f"compiled programs are not kept, since others can write to {exposed} and could "
                "have you run their code; set JAX_COMPILATION_CACHE_DIR to a folder of your own"
            )
        ]
    jax.config.update("jax_compilation_cache_dir", str(folder))
    program_cache.folder = folder
    prune(folder, _OWN_ENTRIES if named else ("",))
    _delete_unreadable_entries(folder)
    return []


def _make_private(folder: Path) -> None:
    for each in [*reversed(folder.parents), folder]:
        if not each.is_dir():
            each.mkdir(mode=0o700, exist_ok=True)


def writable_by_others(folder: Path) -> Path | None:
    """The folder, or one above it, in which another user could replace what is stored."""
    if os.name != "posix":
        return None
    for each in (folder, *folder.parents):
        info = each.stat()
        if info.st_uid not in (0, os.geteuid()):
            return each
        # In a sticky folder, such as /tmp, others can add entries but cannot replace ours.
        if each != folder and info.st_mode & stat.S_ISVTX:
            continue
        if info.st_mode & stat.S_IWOTH:
            return each
        if info.st_mode & stat.S_IWGRP and not _is_own_group(info.st_gid):
            return each
    return None


def _is_own_group(number: int) -> bool:
    """Many systems give each user a group with no other member."""
    import grp
    import pwd

    try:
        group, user = grp.getgrgid(number), pwd.getpwuid(os.geteuid()).pw_name
    except KeyError:
        return False
    return group.gr_name == user and set(group.gr_mem) <= {user}


def prune(folder: Path, prefixes: tuple[str, ...], most_bytes: int = MOST_BYTES) -> None:
    """Delete the entries that have gone unused the longest, until the rest fit."""
    entries = []
    with contextlib.suppress(OSError):  # Another run may be at it too.
        for path in folder.iterdir():
            if path.name.startswith(prefixes) and path.is_file():
                entries.append((path.stat(), path))
        kept = 0
        for info, path in sorted(
            entries, key=lambda entry: -max(entry[0].st_atime, entry[0].st_mtime)
        ):
            kept += info.st_size
            if kept > most_bytes:
                path.unlink(missing_ok=True)


def _delete_unreadable_entries(folder: Path) -> None:
    """JAX never replaces an entry that exists. Of one that it cannot read, it warns."""
    show = warnings.showwarning

    def delete_or_show(message: Warning | str, *arguments: Any, **keywords: Any) -> None:
        if not (unreadable := re.match(rf"{_UNREADABLE} for '(\w+)", str(message))):
            return show(message, *arguments, **keywords)
        # It names only the program's function, so all entries of that go.
        with contextlib.suppress(OSError):
            for path in folder.glob(f"{unreadable[1]}-*-cache"):
                path.unlink(missing_ok=True)

    warnings.filterwarnings("always", _UNREADABLE)
    warnings.showwarning = delete_or_show


def add_nothing_to_cache() -> None:
    """From now on the cache is only read."""
    program_cache.is_read_only = True
    jax.config.update("jax_persistent_cache_min_compile_time_secs", float("inf"))
