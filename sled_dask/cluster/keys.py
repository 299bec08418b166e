"""Per-run TLS keys. Without them, anyone who reaches a Dask scheduler can run code as its owner."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path

from distributed import Security

from sled_dask._util.files import writing_to

CERTIFICATE = "certificate.pem"
KEY = "key.pem"
#: A certificate is valid from this long ago, since a node's clock may lag.
CLOCK_ERROR = timedelta(days=30)


@contextmanager
def new_keys(parent: Path) -> Iterator[Path]:
    """A folder under `parent` that only its owner can read, with a certificate and its key."""
    with writing_to(parent):
        parent.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix="keys-", dir=parent))
    try:
        with writing_to(folder):
            for name, text in zip((CERTIFICATE, KEY), _self_signed(), strict=True):
                (folder / name).touch(mode=0o600)
                (folder / name).write_bytes(text)
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _self_signed() -> tuple[bytes, bytes]:
    # Imported late, since workers and a run of one image make no keys.
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes
    from cryptography.hazmat.primitives.asymmetric import ec
    from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat

    key = ec.generate_private_key(ec.SECP256R1())
    now = datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "sled-dask")])
    certificate = x509.CertificateBuilder(
        issuer_name=name,
        subject_name=name,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=(now - CLOCK_ERROR).replace(tzinfo=None),
        not_valid_after=(now + timedelta(days=365)).replace(tzinfo=None),
    ).sign(key, hashes.SHA256())
    private = key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())
    return certificate.public_bytes(Encoding.PEM), private


def security(folder: Path) -> Security:
    """All three roles show the one certificate, and trust no other."""
    files = {
        f"tls_{role}_{part}": str(folder / name)
        for role in ("client", "scheduler", "worker")
        for part, name in (("cert", CERTIFICATE), ("key", KEY))
    }
    return Security(require_encryption=True, tls_ca_file=str(folder / CERTIFICATE), **files)
