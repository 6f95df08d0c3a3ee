"""Machine code on disk. A cache that is read-only, damaged or filled twice costs time and nothing else."""

import contextlib
import hashlib
import os
import sys
from pathlib import Path

from loopwright.atomic import replacing
from loopwright.errors import LoopwrightError


def cache_folder() -> Path:
    """LOOPWRIGHT_CACHE, or the platform's own place for caches."""
    if chosen := os.environ.get("LOOPWRIGHT_CACHE"):
        return Path(chosen)
    usual = "~/Library/Caches" if sys.platform == "darwin" else "~/.cache"
    base = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME") or usual
    return Path(os.path.expanduser(base)) / "loopwright"


def _checksum(key: str, payload: bytes) -> bytes:
    return hashlib.sha256(key.encode() + payload).digest()


def read(key: str) -> bytes | None:
    try:
        stored = (cache_folder() / f"{key}.code").read_bytes()
    except OSError:
        return None
    checksum, payload = stored[:32], stored[32:]
    return payload if checksum == _checksum(key, payload) else None


def write(key: str, payload: bytes) -> None:
    with contextlib.suppress(LoopwrightError), replacing(cache_folder() / f"{key}.code") as draft:
        draft.write_bytes(_checksum(key, payload) + payload)
