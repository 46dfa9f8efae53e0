"""Every random draw is seeded from what it is for, never from order, time or worker."""

import hashlib
import json


def seed_for(*purpose: object) -> int:
    return int.from_bytes(hashlib.sha256(json.dumps(purpose).encode()).digest()[:8])
