"""What is released keeps working.

`pytest tests/test_public_interface.py --renew-interface` records additions.
"""

import dataclasses
import inspect
import json
from importlib import import_module
from pathlib import Path

import pytest
import typer

from loopwright.cli.commands import app
from loopwright.gallery import STUDIES
from tests.public_names import public_objects

RECORD = Path(__file__).with_name("stored") / "interface.json"


def parameters(value):
    """Each parameter as it is declared: "name", "*name" if it is keyword-only, and "=default" after it."""
    # From Python 3.13, a cached property passes for a routine of its function's module.
    is_called = callable(value) and (inspect.isroutine(value) or inspect.isclass(value))
    if not is_called or not value.__module__.startswith("loopwright"):
        return []
    declared = []
    for p in inspect.signature(value.__init__ if inspect.isclass(value) else value).parameters.values():
        plain = p.default is None or isinstance(p.default, bool | int | float | str | tuple)
        default = "" if p.default is p.empty else f"={p.default!r}" if plain else "=..."
        mark = {p.KEYWORD_ONLY: "*", p.VAR_POSITIONAL: "*...", p.VAR_KEYWORD: "**..."}.get(p.kind, "")
        if p.name != "self" and not p.name.startswith("_"):
            declared.append(mark + p.name + default)
    return declared


def interface():
    found = {name: parameters(value) for name, value in public_objects()}
    for name, command in typer.main.get_command(app).commands.items():
        found[f"loopwright {name}"] = [
            f"*{flag}{'' if p.required else '=...'}" for p in command.params for flag in p.opts
        ]
    for name in STUDIES:
        study = import_module(f"loopwright.gallery.{name.replace('-', '_')}")
        found[f"study {name}"] = [f"*{field.name}=..." for field in dataclasses.fields(study.Settings)]
        found[f"study {name} build"] = parameters(study.build)
    return found


def breaks(old, new):
    """What a caller of the old parameters would trip over."""
    by_position = [entry for entry in old if not entry.startswith("*")]
    moved = [
        entry
        for entry, now in zip(by_position, [*new, *[""] * len(old)], strict=False)
        if not _serves(now, entry)
    ]
    gone = [
        entry
        for entry in old
        if entry.startswith("*") and not any(_serves(now.lstrip("*"), entry.lstrip("*")) for now in new)
    ]
    demanded = [
        now
        for now in new
        if "=" not in now and "..." not in now and now.lstrip("*") not in [e.lstrip("*") for e in old]
    ]
    return moved + gone + demanded


def _serves(now, before):
    return now == before or now.startswith(before + "=")


def test_nothing_that_was_released_is_broken_and_additions_are_recorded(request):
    released, now = json.loads(RECORD.read_text(encoding="utf-8")), interface()
    assert sorted(released.keys() - now.keys()) == []
    assert {name: broken for name, old in released.items() if (broken := breaks(old, now[name]))} == {}
    if request.config.getoption("--renew-interface"):
        lines = ",\n".join(f" {json.dumps(name)}: {json.dumps(now[name])}" for name in sorted(now))
        RECORD.write_text(f"{{\n{lines}\n}}\n", encoding="utf-8")
    else:
        assert now == released, "The interface has grown. Record that with --renew-interface."


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        (["a", "b=1", "d=0", "*c=2", "*e=3"], []),
        (["a=0", "b=1", "c=2"], []),
        (["b=1", "a", "*c=2"], ["a", "b=1"]),
        (["a", "b=2", "*c=2"], ["b=1"]),
        (["a", "b=1"], ["*c=2"]),
        (["a", "b=1", "*c=2", "*d"], ["*d"]),
    ],
)
def test_a_break_is_told_from_an_addition(new, broken):
    assert breaks(["a", "b=1", "*c=2"], new) == broken
