"""A sweep's finished runs on disk: versioned JSON, one line a run, keyed by all that decides its result."""

import json
import os
import warnings
from collections.abc import Mapping
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from loopwright.atomic import replacing
from loopwright.diagrams.experiments.files import content_of
from loopwright.diagrams.experiments.first_keys import FirstKey
from loopwright.diagrams.experiments.identity import RunFingerprint
from loopwright.errors import LoopwrightError, LoopwrightWarning

FORMAT, VERSION = "loopwright-sweep", 2
HEADER = json.dumps({"format": FORMAT, "version": VERSION})
Row = Mapping[str, Any]


class Checkpoint:
    """A line has a run's `fingerprint`, its `row`, the `files` that it read, and the `release` that made it.

    A line of version 1 has a `key` and a `row`. That key misses many edits, so the first run to use such a
    row claims it, in a line with both a `key` and a `fingerprint`.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        try:
            stored = self.path.read_bytes() if self.path.exists() else b""
        except OSError as error:
            raise LoopwrightError(f"Cannot read {self.path}: {error.strerror}. Name another file.") from error
        # An editor may have saved it again, in UTF-16 or with a byte-order mark.
        self._encoding = json.detect_encoding(stored)
        self._text = stored.decode(self._encoding, errors="replace").lstrip()
        header, *lines = map(_parsed, self._text.splitlines() or [HEADER])
        if header.get("format") != FORMAT or type(header.get("version")) is not int:
            raise LoopwrightError(f"{self.path} is not a sweep's checkpoint. Name a new file.")
        if not 1 <= header["version"] <= VERSION:
            raise LoopwrightError(
                f"{self.path} is a checkpoint of version {header['version']}, and this Loopwright reads "
                f"versions up to {VERSION}. Upgrade Loopwright, or name a new file."
            )
        self._is_current = header["version"] == VERSION and self._encoding == "utf-8" and bool(self._text)
        self._lines: dict[str, list[dict[str, Any]]] = {}
        self._first_rows: dict[str, Row] = {}
        # A line that an interruption cut short is passed over, and its run is done again.
        for line in filter(_is_whole, lines):
            if "fingerprint" in line:
                self._lines.setdefault(line["fingerprint"], []).append(line)
                self._first_rows.pop(line.get("key", ""), None)
            else:
                self._first_rows[line["key"]] = line["row"]
        self._content_of = cache(content_of)
        self._remade: dict[int, Any] = {}
        self._caveats: dict[str, None] = {}
        if not self._text:
            self._bring_up_to_date()
        self._append("\n" * (self._is_current and not self._text.endswith("\n")))

    def look_up(self, *run: Any) -> tuple[str | None, Row | None]:
        """The fingerprint of a run, if it has one, and its row, if that is in the file."""
        found = RunFingerprint(*run, remade=self._remade)
        fingerprint = None if found.hidden else found.key
        for line in self._lines.get(fingerprint or "", ()):
            if all(self._content_of(path) == held for path, held in line.get("files", {}).items()):
                if line.get("release", _release()) != _release():
                    self._caveat(
                        f"Some rows from {self.path} were made by Loopwright {line['release']}, whose "
                        "numbers may differ from this version's. Name a new file to run them again."
                    )
                return fingerprint, line["row"]
        if self._first_rows and (first := FirstKey(*run)).key in self._first_rows:
            row = self._first_rows[first.key]
            if first.missed_something:
                self._caveat(
                    f"{self.path} has rows of version 1, which did not record all of your own code, objects "
                    "and files. They were used. If you have edited any of those since, name a new file."
                )
                if fingerprint:
                    self._write({"fingerprint": fingerprint, "key": first.key, "row": row})
            return fingerprint, row
        if found.hidden:
            self._caveat(
                f"Some runs are not kept in {self.path}, because they use {found.hidden[0]}, and a change in "
                "that could not be noticed. To resume them, make that inside a function, or do without it."
            )
        return fingerprint, None

    def add(self, fingerprint: str, row: Row, files: Mapping[str, str]) -> None:
        self._write({"fingerprint": fingerprint, "release": _release(), "files": files, "row": row})

    def warn(self) -> None:
        """Give each caveat once, to the caller of the sweep."""
        for caveat in self._caveats:
            warnings.warn(caveat, LoopwrightWarning, stacklevel=3)

    def _caveat(self, text: str) -> None:
        self._caveats[text] = None

    def _write(self, line: Mapping[str, Any]) -> None:
        if not self._is_current:
            self._bring_up_to_date()
        self._append(json.dumps(line) + "\n")

    def _bring_up_to_date(self) -> None:
        """Give the file today's header, and keep every line."""
        with replacing(self.path.resolve()) as draft:
            draft.write_text("\n".join([HEADER, *self._text.splitlines()[1:], ""]), encoding="utf-8")
        self._is_current, self._text = True, "\n"

    def _append(self, text: str) -> None:
        try:
            with self.path.open("a", encoding="utf-8") as file:
                file.write(text)
        except OSError as error:
            raise LoopwrightError(
                f"Cannot write {self.path}: {error.strerror}. Name another file."
            ) from error


@cache
def _release() -> str:
    return version("loopwright")


def _is_whole(line: dict[str, Any]) -> bool:
    names = [line[field] for field in ("fingerprint", "key") if field in line]
    if not isinstance(row := line.get("row"), dict) or not isinstance(line.get("files", {}), dict):
        return False
    return bool(names) and all(isinstance(text, str) for text in (*names, row.get("error")))


def _parsed(line: str) -> dict[str, Any]:
    try:
        content = json.loads(line)
    except (ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}
