import re
import sys
from pathlib import Path
from types import ModuleType

import pytest

from loopwright import blocks

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# The code of the first release's manual, and an import of every name that it offered. Never edit these.
RELEASED = sorted((ROOT / "tests" / "stored" / "manual-1").glob("*.md"))


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES + RELEASED if examples(page)],
    ids=lambda page: f"{page.parent.name}/{page.name}" if page in RELEASED else page.name,
)
def test_the_code_of_a_page_runs_from_top_to_bottom(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "page", module := ModuleType("page"))
    for code in examples(page):
        exec(compile(code, page.name, "exec"), vars(module))
        printed = capsys.readouterr().out
        for promised in re.findall(r"^print\(.*\)  # ([\[\d][^,\n]*)", code, re.MULTILINE):
            assert promised in printed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#]+)[^)]*\)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_lists_every_page_and_the_reference_every_block():
    readme, reference = (page.read_text(encoding="utf-8") for page in (PAGES[0], ROOT / "docs" / "blocks.md"))
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
    library = [
        name for name in blocks.__all__ if issubclass(getattr(blocks, name), blocks.Block) and name != "Block"
    ]
    assert [name for name in library if f"`{name}`" not in reference] == []
