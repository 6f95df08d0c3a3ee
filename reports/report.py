"""A report, and its summary."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import KW_ONLY, asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from loopwright.atomic import replacing
from loopwright.reports.page import render
from loopwright.reports.parts import Chart, Claim, Table

if TYPE_CHECKING:
    from loopwright.diagrams.drawing import Drawing

FORMAT = "loopwright-summary"
VERSION = 1


@dataclass(frozen=True, eq=False)
class Report:
    """One self-contained HTML page and its JSON summary.

    The page runs in the order of the arguments, but for the source, which comes under the title. All text
    is shown as text, never as markup.

    Args:
        title: The heading.
        verdict: The answer, in two or three sentences.
        source: A paper, or the data files. Default none.
        warnings: Caveats that the reader must see. Default none.
        claims: Each a `Claim`. Default none.
        drawing: The diagram, from `diagram.draw()`. Default None.
        tables: The few short tables that the command also prints. Default none.
        advice: What to do next. Default none.
        figures: Each a `Chart`. Default none.
        details: Longer tables, which the command does not print. Default none.
        assumptions: Every value that the source does not give. Default none.
        settings: What was run, by name. `run_study` fills this in. Default none.
        results: Numbers and arrays by name, for the summary alone. Default none.
    """

    title: str
    verdict: str
    _: KW_ONLY
    source: str = ""
    warnings: Sequence[str] = ()
    claims: Sequence[Claim] = ()
    drawing: Drawing | None = field(default=None, repr=False)
    tables: Sequence[Table] = field(default=(), repr=False)
    advice: Sequence[str] = ()
    figures: Sequence[Chart] = field(default=(), repr=False)
    details: Sequence[Table] = field(default=(), repr=False)
    assumptions: Sequence[str] = field(default=(), repr=False)
    settings: Mapping[str, Any] = field(default_factory=dict)
    results: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds: all but the pictures, as plain data. NaN and infinity become None."""
        tables = [*self.tables, *(table for chart in self.figures for table in chart.tables), *self.details]
        return _plain(
            {
                "format": FORMAT,
                "version": VERSION,
                "title": self.title,
                "source": self.source,
                "verdict": self.verdict,
                "warnings": self.warnings,
                "claims": [asdict(claim) for claim in self.claims],
                "advice": self.advice,
                "settings": self.settings,
                "results": self.results,
                "tables": [asdict(table) for table in tables],
                "assumptions": self.assumptions,
            }
        )

    def html(self) -> str:
        """The page. It has no script, and loads nothing from elsewhere."""
        return render(self)

    def write(self, folder: str | os.PathLike[str]) -> list[Path]:
        """Write report.html and summary.json, and return their paths.

        Earlier files are replaced only once both new ones are whole.

        Args:
            folder: Where to write. It is made if it is missing.
        """
        summary = json.dumps(self.summary, indent=1, ensure_ascii=False, allow_nan=False) + "\n"
        texts = {Path(folder, "report.html"): self.html(), Path(folder, "summary.json"): summary}
        with ExitStack() as drafts:
            for path, text in texts.items():
                drafts.enter_context(replacing(path)).write_text(text, encoding="utf-8", errors="replace")
        return list(texts)


def _plain(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, Mapping):
        return {str(key): _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)
