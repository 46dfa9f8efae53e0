"""The certificate authorities that every client trusts.

Each library honours only one of the two usual variables, so they all get a bundle of both.
"""

import os
from contextlib import suppress
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import IO, TYPE_CHECKING

if TYPE_CHECKING:
    import ssl

VARIABLES = ("SSL_CERT_FILE", "REQUESTS_CA_BUNDLE")
UNTRUSTED = f"to trust a private authority, name its certificate in {' or '.join(VARIABLES)}"

_bundles: dict[tuple[str, ...], IO[bytes]] = {}  # each file lasts as long as it is held here


def bundle() -> str | None:
    """A file with the usual authorities and the user's own, or None if the user names none."""
    named = tuple(filter(None, map(os.environ.get, VARIABLES)))
    if named and named not in _bundles:
        _bundles.setdefault(named, _joined(named))  # another thread's may be in use by now
    return _bundles[named].name if named else None


def context() -> "ssl.SSLContext | None":
    import ssl  # local work needs none of this

    return ssl.create_default_context(cafile=file) if (file := bundle()) else None


def _joined(paths: tuple[str, ...]) -> IO[bytes]:
    from requests import certs

    joined = NamedTemporaryFile(prefix="iqa-factory-", suffix=".pem")  # noqa: SIM115
    for path in map(Path, (certs.where(), *paths)):
        for file in sorted(path.iterdir()) if path.is_dir() else [path]:
            with suppress(OSError):  # it matters only if a server is then refused, which says so
                joined.write(file.read_bytes() + b"\n")
    joined.flush()
    return joined
