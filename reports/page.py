"""A report as one HTML page."""

import base64
import io
import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

from loopwright.reports.parts import Table, shown

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Past this size a figure (a fan of hundreds of lines, say) is smaller and quicker as pixels.
LARGEST_SVG = 1_500_000


def render(report: object) -> str:
    import jinja2

    pages = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("templates")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    pages.filters |= {"shown": shown, "figure_uri": _figure_uri, "svg_uri": _svg_uri, "numeric": _numeric}
    return pages.get_template("report.html").render(report=report)


def _figure_uri(figure: "Figure") -> str:
    from matplotlib import rc_context

    # Text stays text, so the browser's fonts draw the letters that matplotlib's own font lacks.
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "loopwright"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .* missing from")
        svg, png = io.StringIO(), io.BytesIO()
        figure.savefig(svg, format="svg", metadata=dict.fromkeys(("Date", "Creator", "Format", "Type")))
        if svg.tell() <= LARGEST_SVG:
            return _svg_uri(re.sub(r"(?s)^.*?(?=<svg)", "", svg.getvalue(), count=1))
        figure.savefig(png, format="png", dpi=200)
    return "data:image/png;base64," + base64.b64encode(png.getvalue()).decode()


def _svg_uri(svg: str) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(svg.encode()).decode()


def _numeric(table: Table) -> list[bool]:
    """For each column, whether it holds numbers, and so is set to the right."""
    return [
        any(re.fullmatch(r"[-−+]?[\d.∞]+(e[-+]\d+)?( ?%)?", cell) for cell in column) and place > 0
        for place, column in enumerate(zip(*table.text_rows, strict=True))
    ] or [False] * len(table.columns)
