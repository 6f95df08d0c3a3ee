"""A sweep's finished runs on disk: versioned JSON, one line a run, keyed by all that decides its result."""

import dataclasses
import hashlib
import json
import os
import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType
from typing import Any

import numpy as np

from loopwright.blocks.block import Block
from loopwright.diagrams.wiring.ports import Node
from loopwright.diagrams.wiring.wires import Wiring
from loopwright.errors import LoopwrightError

HEADER = {"format": "loopwright-sweep", "version": 1}
# A key of version 1 spells the module of each class that a user's function mentions, and spells these so.
MODULES_IN_KEYS = {
    "blocks.plants.column": ("TrayColumn",),
    "blocks.plants.cracker": ("CatCracker",),
    "diagrams.errors": ("Interrupted", "SimulationError"),
    "diagrams.plant_tests": ("Design",),
    "diagrams.rehearsal": ("Outcome", "Rehearsal"),
    "diagrams.run": ("Run",),
    "diagrams.state": ("State",),
    "diagrams.two_layer": ("TwoLayerMPC",),
    "diagrams.wiring": ("Node", "Port", "Subsystem"),
    "signals.errors": ("LoopwrightError", "LoopwrightWarning"),
    "solvers.identification.prior": ("Prior",),
}


def key_of(*parts: Any) -> str:
    """A digest that is the same in every process. Pickles are not, and they hold what objects have cached."""
    return hashlib.sha256(repr(_plain(parts, ())).encode()).hexdigest()[:32]


def _plain(value: Any, within: tuple[int, ...]) -> Any:
    if value is None or isinstance(value, str | bytes | int | float):
        return value
    if isinstance(value, np.ndarray | np.generic):
        return np.shape(value), hashlib.sha256(repr(value.tolist()).encode()).hexdigest()
    return "itself" if id(value) in within else [_plain(part, (*within, id(value))) for part in _parts(value)]


def _parts(value: Any) -> Any:
    kind = type(value).__qualname__
    if isinstance(value, list | tuple):
        return value
    if isinstance(value, Mapping):
        return sorted(value.items(), key=lambda item: str(item[0]))
    if isinstance(value, set | frozenset):
        return sorted(map(str, value))
    if isinstance(value, Block):
        ours = type(value).__module__.startswith("loopwright.")
        return kind, value._given, () if ours else (value.output, value.update, value.derivative)
    if isinstance(value, Wiring | Node):
        return [
            {name: held for name, held in vars(value).items() if name not in ("interrupted_run", "_identity")}
        ]
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return [kind, *(getattr(value, field.name) for field in dataclasses.fields(value) if field.init)]
    if isinstance(value, partial):
        return value.func, value.args, value.keywords
    if isinstance(value, MethodType):
        return value.__func__, value.__self__
    if isinstance(value, CodeType):
        return value.co_code, value.co_consts, value.co_names
    if isinstance(value, FunctionType):
        captured = [cell.cell_contents for cell in value.__closure__ or ()]
        if (value.__module__ or "").startswith("loopwright."):
            return value.__qualname__, captured
        used = [value.__globals__.get(name) for name in value.__code__.co_names]
        own = [
            each for each in used if not isinstance(each, FunctionType) or each.__module__ == value.__module__
        ]
        return value.__code__, value.__defaults__, captured, own
    if isinstance(value, type) and value.__module__.startswith("loopwright."):
        for module, names in MODULES_IN_KEYS.items():
            if value.__name__ in names:
                return [f"<class 'loopwright.{module}.{value.__name__}'>"]
    return [re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))]


class Checkpoint:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        try:
            text = self.path.read_text(encoding="utf-8-sig", errors="replace") if self.path.exists() else ""
        except OSError as error:
            raise LoopwrightError(f"Cannot read {self.path}: {error.strerror}. Name another file.") from error
        lines = [_parsed(line) for line in text.splitlines()]
        if lines and lines[0] != HEADER:
            raise LoopwrightError(
                f"{self.path} is not a sweep's checkpoint of version {HEADER['version']}. Name a new file."
            )
        # A line that an interruption cut short is passed over, and its run is done again.
        self.rows = {line["key"]: line["row"] for line in lines if line.keys() == {"key", "row"}}
        self._append(json.dumps(HEADER) + "\n" if not lines else "" if text.endswith("\n") else "\n")

    def add(self, key: str, row: Mapping[str, Any]) -> None:
        self._append(json.dumps({"key": key, "row": row}) + "\n")

    def _append(self, text: str) -> None:
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("a", encoding="utf-8") as file:
                file.write(text)
        except OSError as error:
            raise LoopwrightError(
                f"Cannot write {self.path}: {error.strerror}. Name another file."
            ) from error


def _parsed(line: str) -> dict[str, Any]:
    try:
        content = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}
