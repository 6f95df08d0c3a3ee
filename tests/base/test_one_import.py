import ast
import subprocess
import sys
from importlib import import_module, metadata
from pathlib import Path

import pytest

import loopwright as lw


def test_the_import_loads_nothing_heavy():
    code = "import sys, loopwright; print(*[m for m in sys.modules if m.startswith(('numpy', 'loopwright'))])"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert printed.split() == ["loopwright"]


def test_an_editor_sees_the_same_objects_as_a_program():
    declared = {
        alias.name: getattr(import_module(node.module), alias.name)
        for node in ast.walk(ast.parse(Path(lw.__file__).read_text(encoding="utf-8")))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("loopwright")
        if node.module != "loopwright.errors"
        for alias in node.names
    }
    assert {*declared, "__version__"} == set(dir(lw))
    assert [name for name, value in declared.items() if getattr(lw, name) is not value] == []


@pytest.mark.parametrize("folder", ["signals", "models", "blocks", "diagrams"])
def test_every_name_of_the_everyday_folders_is_there(folder):
    assert set(getattr(lw, folder).__all__) <= set(lw.__all__)


def test_the_version_is_the_installed_one():
    assert lw.__version__ == metadata.version("loopwright")


def test_a_wrong_name_gets_the_right_one():
    with pytest.raises(AttributeError, match="Did you mean 'PID'"):
        _ = lw.Pid
