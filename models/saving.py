"""Writing model.json: a model as versioned, plain data."""

import json
import os
from dataclasses import fields
from typing import Any

import numpy as np

from loopwright.atomic import replacing

FORMAT = "loopwright-model"
# Only a model with transforms takes the later version, which a release that would ignore them refuses.
VERSION, TRANSFORMS_VERSION = 1, 2


def save_model(kind: str, model: Any, path: str | os.PathLike[str]) -> None:
    content = {"format": FORMAT, "version": VERSION, "kind": kind} | _plain(model)
    if "transforms" in content:
        content["version"] = TRANSFORMS_VERSION
    lines = [f" {json.dumps(key)}: {json.dumps(value, default=_plain)}" for key, value in content.items()]
    with replacing(path) as draft:
        draft.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist()
    content = {field.name: getattr(value, field.name) for field in fields(value) if field.init}
    transforms = content.pop("transforms", None)
    return content | ({"transforms": transforms.plain()} if transforms else {})
