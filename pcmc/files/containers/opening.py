"""Tell a file's format from its content, and import its reader only then."""

import codecs
import contextlib
import gzip
import importlib
import re
import struct
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path

from pcmc.errors import InputError
from pcmc.files.containers.stored import MAX_FILE_BYTES, Listing

_UNREAD = {
    b"Octave-1-": "is in Octave's binary format; in Octave, load it and use `save -v7 new.mat`",
    b"\x80": "is a pickle, which is never opened; use numpy.save",
    b"PAR1": "is a Parquet file; use pandas.read_parquet(...).to_csv(...)",
    b"ARROW1": "is an Arrow file; use pandas.read_feather(...).to_csv(...)",
    b"BZh9": "is compressed with bzip2; unpack it with bunzip2",
    b"\xfd7zXZ": "is compressed with xz; unpack it with unxz",
    b"version https://git-lfs": "is a Git LFS pointer; fetch its data with git lfs pull",
}
_HDF5 = b"\x89HDF\r\n\x1a\n"


@contextlib.contextmanager
def open_container(file: str) -> Iterator[Listing]:
    """Any failure while it is open is reported as this file's."""
    if "\0" in file:
        raise InputError(f"the name {file!r} holds a NUL character; remove it")
    path = Path(file).expanduser()
    if not path.is_file():
        raise InputError(f"{file} is not a file; check the path, which is relative to {Path.cwd()}")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(f"{path.name} is past the 2 GiB limit; save only the part you need")
    try:
        with contextlib.ExitStack() as stack:
            plain = _unpacked(path, stack)
            reader = importlib.import_module(f"pcmc.files.containers.{_format(plain)}")
            yield stack.enter_context(reader.listing(plain.resolve()))
    except InputError:
        raise
    except Exception as error:  # Each library reports a damaged file in its own way.
        raise InputError(f"{path.name} cannot be read ({error}); save it again") from None


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4200)


def _unpacked(path: Path, stack: contextlib.ExitStack) -> Path:
    if not _head(path).startswith(b"\x1f\x8b"):
        return path
    with gzip.open(path) as packed:
        if packed.seek(MAX_FILE_BYTES + 1) > MAX_FILE_BYTES:
            raise InputError(f"{path.name} unpacks past the 2 GiB limit; save only what you need")
        plain = Path(stack.enter_context(tempfile.TemporaryDirectory())) / path.name
        packed.rewind()
        with plain.open("wb") as copy:
            while part := packed.read(2**24):
                copy.write(part)
    return plain


def _format(path: Path) -> str:
    head = _head(path)
    for magic, reason in _UNREAD.items():
        if head.startswith(magic):
            raise InputError(f"{path.name} {reason}")
    if head.startswith(b"\x93NUMPY"):
        return "numpy_files"
    if head.startswith(b"PK"):
        return _zip_format(path)
    if head.startswith(b"\xd0\xcf\x11\xe0"):
        return "spreadsheet"
    if head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05")):
        return "netcdf"
    if any(head.startswith(_HDF5, offset) for offset in (0, 512, 1024, 2048, 4096)):
        return "hdf5"
    if head.startswith(b"MATLAB 5") or _is_matlab_4(head):
        return "matlab"
    if head.removeprefix(codecs.BOM_UTF8).lstrip().startswith(b"{"):
        return "geojson"
    return "octave" if re.search(rb"^[#%] name: .*\n[#%] type: ", head, re.M) else "plain_text"


def _zip_format(path: Path) -> str:
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if any(name.endswith(".npy") for name in names):
        return "numpy_files"
    if "content.xml" in names or any(name.startswith("xl/") for name in names):
        return "spreadsheet"
    if any(name.endswith(".pkl") for name in names):
        raise InputError(
            f"{path.name} holds a pickle, as from torch.save, which is never opened; "
            "use numpy.save(name, tensor.numpy())"
        )
    raise InputError(f"{path.name} is an archive; unpack it, and give one of its files")


def _is_matlab_4(head: bytes) -> bool:
    """It has no mark, only a header of five small integers."""
    for order, machine in (("<", 0), (">", 1)) if len(head) > 20 else ():
        kind, rows, columns, is_complex, letters = struct.unpack(f"{order}5i", head[:20])
        sound = min(rows, columns) >= 0 and is_complex in (0, 1) and 1 < letters < 256
        if sound and 0 <= kind - 1000 * machine < 60:
            return True
    return False
