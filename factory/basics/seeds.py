"""Every random draw is seeded from its purpose, never from order, time or worker."""

import hashlib
import json


def seed_for(*purpose: object) -> int:
    """Hashes JSON-serialisable values into a 64-bit seed that is the same on every machine."""
    return int.from_bytes(hashlib.sha256(json.dumps(purpose).encode()).digest()[:8])
