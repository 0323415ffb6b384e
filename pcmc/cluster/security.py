"""The shared key, and the mutual TLS that it gives. Dask runs whatever it is sent."""

import datetime
import os
import secrets
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from distributed import Security

from pcmc.errors import InputError

_KEY_BYTES = 32


def key_path(configured: str | None) -> Path:
    if configured:
        return Path(configured).expanduser()
    base = os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config"
    return Path(base) / "pcmc" / "cluster.key"


def read_key(path: Path) -> bytes | None:
    """None if there is no such file, or it is not a key."""
    try:
        key = path.read_bytes()
    except OSError:
        return None
    return key if len(key) == _KEY_BYTES else None


def read_or_create_key(path: Path) -> bytes:
    if not path.exists():
        # Linked into place, so that no other job reads half a key or replaces a whole one.
        partial = path.with_name(f".{path.name}.{secrets.token_hex(4)}")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            partial.touch(mode=0o600, exist_ok=False)
            partial.write_bytes(secrets.token_bytes(_KEY_BYTES))
            os.link(partial, path)
        except FileExistsError:
            pass
        except OSError as error:
            raise InputError(
                f"cannot make the key {path} ({error.strerror}); set distributed.key_file to a "
                "file that you may write"
            ) from None
        finally:
            if partial.exists():
                partial.unlink()
    if (key := read_key(path)) is None:
        raise InputError(
            f"{path} is not a key of {_KEY_BYTES} bytes; delete it, and pcmc makes one"
        )
    if os.name == "posix" and path.stat().st_mode & 0o077:
        raise InputError(f"others can read the key, and so run code as you; run chmod 600 {path}")
    return key


def security_from(key: bytes) -> Security:
    """Every host builds the same certificate from the key, and trusts no other."""
    private = Ed25519PrivateKey.from_private_bytes(key)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "pcmc")])
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=private.public_key(),
        serial_number=1,
        not_valid_before=datetime.datetime(2000, 1, 1),
        not_valid_after=datetime.datetime(9999, 1, 1),
    ).sign(private, None)
    public = certificate.public_bytes(serialization.Encoding.PEM).decode()
    secret = private.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    ).decode()
    roles = ("client", "scheduler", "worker")
    return Security(
        require_encryption=True,
        tls_ca_file=public,
        **{f"tls_{role}_cert": public for role in roles},
        **{f"tls_{role}_key": secret for role in roles},
    )
