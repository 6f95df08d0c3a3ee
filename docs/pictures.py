"""Redraw the manual's pictures from real runs: `make pictures`. The reports go to results/."""

import re
import sys
from contextlib import chdir
from pathlib import Path

from loopwright.gallery import STUDIES, run_study

IMAGES = Path(__file__).resolve().with_name("images")
# Which of a study's figures is its main one, where that is not the first.
MAIN_FIGURE: dict[str, int] = {"recommission": 2, "cat-cracker": 2}


def main() -> None:
    IMAGES.mkdir(exist_ok=True)
    readme = (IMAGES.parents[1] / "README.md").read_text(encoding="utf-8")
    with chdir(IMAGES):
        exec(re.findall(r"```python\n(.*?)```", readme, re.DOTALL)[0], {})
    for name in sys.argv[1:] or STUDIES:
        result = run_study(name)
        result.write(Path("results", name))
        assert result.report.drawing is not None
        result.report.drawing.save(IMAGES / f"{name}.svg")
        result.report.figures[MAIN_FIGURE.get(name, 0)].figure.savefig(IMAGES / f"{name}.png", dpi=80)


if __name__ == "__main__":
    main()
