"""Which source of pcmc this process runs. `pcmc` imports this before any other module."""

import functools
import hashlib

from pcmc.paths import PACKAGE


def _stamps() -> dict[str, tuple[int, int]]:
    stats = {path: path.stat() for path in sorted(PACKAGE.rglob("[!.]*.py"))}
    return {str(path): (stat.st_mtime_ns, stat.st_size) for path, stat in stats.items()}


_AT_IMPORT = _stamps()


def source_digest() -> str | None:
    """None once a file has changed since the import: the loaded modules may then be of either."""
    try:
        digest = _digest_on_disk()
        return digest if _stamps() == _AT_IMPORT else None
    except OSError:
        return None


@functools.cache
def _digest_on_disk() -> str:
    digest = hashlib.sha256()
    for name in _AT_IMPORT:
        with open(name, "rb") as file:
            digest.update(file.read().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]
