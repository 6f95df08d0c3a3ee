"""The files that decide a run: installed code, and the data that the run reads."""

import hashlib
import os
import site
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

from loopwright.solvers.native.cache import cache_folder

# For each file opened so far, whether it has only been read.
_opened: ContextVar[dict[str, bool] | None] = ContextVar("opened", default=None)


def content_of(path: str) -> str:
    """A digest of the file, or "" if it cannot be read."""
    try:
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()[:32]
    except (OSError, ValueError):
        return ""


@cache
def _installed_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    folders += [folder for folder in sys.path if folder.endswith(("site-packages", "dist-packages"))]
    return tuple(os.path.join(os.path.realpath(folder), "") for folder in folders)


def installed_version(module: str) -> str:
    """What tells this edition of an installed module from others. For a user's own module it is ""."""
    # A worker's main module is that of the library which started it.
    if module in ("__main__", "__mp_main__"):
        return ""
    package = sys.modules.get(module.partition(".")[0])
    file = getattr(sys.modules.get(module), "__file__", None) or getattr(package, "__file__", None)
    if file is None:
        return "python" * (module.partition(".")[0] in sys.stdlib_module_names)
    return _edition(file, module.partition(".")[0])


@cache
def _edition(file: str, package: str) -> str:
    if not os.path.realpath(file).startswith(_installed_folders()):
        return ""
    if package in sys.stdlib_module_names:
        return "python"
    return (
        f"{vars(sys.modules[package]).get('__version__')} {content_of(file) if file.endswith('.py') else ''}"
    )


def _note(event: str, details: tuple[Any, ...]) -> None:
    if event == "open" and (opened := _opened.get()) is not None and not isinstance(details[0], int):
        path, only_reads = os.fsdecode(details[0]), not details[2] & (os.O_WRONLY | os.O_RDWR)
        opened[path] = opened.get(path, True) and only_reads


@cache
def _listen() -> None:
    sys.addaudithook(_note)


@contextmanager
def files_read() -> Iterator[dict[str, str]]:
    """Yield a dict that ends up with the digest of each data file that Python code read and did not write."""
    _listen()
    read: dict[str, str] = {}
    opened: dict[str, bool] = {}
    token = _opened.set(opened)
    try:
        yield read
    finally:
        _opened.reset(token)
        not_data = (*_installed_folders(), os.path.realpath(cache_folder()), "/proc/", "/sys/")
        for path, only_read in opened.items():
            is_code = (
                path.endswith((".py", ".pyc"))
                or path in sys.path
                or os.path.realpath(path).startswith(not_data)
            )
            if only_read and not is_code and (os.path.isfile(path) or not os.path.exists(path)):
                read[path] = content_of(path)
