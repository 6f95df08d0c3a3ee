import ast
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FOLDERS = ["signals", "models", "solvers", "blocks", "diagrams", "reports", "gallery", "cli"]


def imports_of(folder):
    """(file, module, name) for each import from the package, those inside functions too."""
    for file in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{file} has a relative import"
                found = [(node.module, alias.name) for alias in node.names]
            else:
                found = [(alias.name, "") for alias in node.names] if isinstance(node, ast.Import) else []
            yield from ((file, module, name) for module, name in found if module.startswith("loopwright"))


@pytest.mark.parametrize("folder", FOLDERS)
def test_a_folder_imports_only_from_those_above_it(folder):
    allowed = FOLDERS[: FOLDERS.index(folder) + 1]
    assert [
        (file.name, module)
        for file, module, name in imports_of(folder)
        if f"{module}.{name}".split(".")[1] not in allowed
    ] == []


def test_studies_use_public_names_only():
    framework = {"study.py", "settings.py"}
    inner = [
        (file.name, module)
        for file, module, _ in imports_of("gallery")
        if file.name not in framework
        and module.count(".") > 1
        and not module.startswith("loopwright.gallery.")
    ]
    assert inner == []


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    files = (
        file
        for folder in FOLDERS
        for pattern in ("*.py", "*.html")
        for file in (ROOT / folder).rglob(pattern)
    )
    assert set(listed) == {".".join(("loopwright", *file.parent.relative_to(ROOT).parts)) for file in files}
