"""Sends a run to another process, which checks that it sees the same code and data as this one."""

import os
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import cloudpickle

from loopwright.diagrams.experiments.identity import RunFingerprint


class Stranded(str):
    """In place of a result: why the run could not be made in another process."""


def shipped(run: Callable[[], Any], *, with_modules: bool, local: bool) -> Callable[[], Any] | Stranded:
    """`run` as it stands now, ready for a worker.

    A worker imports the user's modules from their files, and may have done so long ago. `with_modules` sends
    them as they are here instead. A `local` worker also takes this process's folder.
    """
    here = RunFingerprint(run)
    if here.shares_stream:
        return Stranded("they draw from one random generator in turn")
    try:
        with _by_value(here.modules if with_modules else set()):
            payload = cloudpickle.dumps(run)
    # An object may refuse with any error.
    except Exception as error:
        return Stranded(f"they cannot be sent to another process ({error})")
    return partial(_received, payload, here.key if here.modules else None, os.getcwd() if local else None)


@contextmanager
def _by_value(names: set[str]) -> Iterator[None]:
    modules = [
        sys.modules[name]
        for name in names - cloudpickle.list_registry_pickle_by_value()
        if name in sys.modules
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _received(payload: bytes, key: str | None, folder: str | None) -> Any:
    try:
        os.chdir(folder or os.curdir)
        run = pickle.loads(payload)
    except Exception as error:
        return Stranded(f"another process cannot load them ({error})")
    if key and RunFingerprint(run).key != key:
        return Stranded("another process sees other code or data than this one")
    return run()
