"""Everything outside a function that shapes its machine code."""

import hashlib
import os
import sys
from functools import cache
from pathlib import Path

import numpy as np

from loopwright.solvers.native.fingerprints import digest

# These settings of numba's differ between processes, and shape no code.
IDLE = ("CACHE", "THREAD", "WARNING", "COLOR", "CUDA", "DISABLE_JIT")


def _shapes_code(setting: str) -> bool:
    return not any(word in setting for word in IDLE)


@cache
def toolchain() -> str:
    """A digest of this package, the processor, the libraries, and numba's environment variables."""
    from importlib.metadata import version

    import llvmlite.binding as llvm

    own = b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.rglob("*.py")))
    processor = llvm.get_process_triple(), llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    versions = sys.version, np.__version__, version("numba"), version("llvmlite")
    variables = sorted(
        item for item in os.environ.items() if item[0][:6] == "NUMBA_" and _shapes_code(item[0])
    )
    return digest((hashlib.sha256(own).hexdigest(), processor, versions, variables))


def numba_settings() -> str:
    """A digest of the settings in force, which a program or a file may have changed. It imports numba."""
    from numba import config

    config.reload_config()
    named = [(name, value) for name, value in vars(config).items() if name.isupper() and _shapes_code(name)]
    return digest(sorted(pair for pair in named if isinstance(pair[1], int | float | str | None)))


def compiling_is_off() -> bool:
    """Whether NUMBA_DISABLE_JIT is set, as for a debugger."""
    if config := sys.modules.get("numba.core.config"):
        return bool(getattr(config, "DISABLE_JIT", False))
    value = os.environ.get("NUMBA_DISABLE_JIT", "").strip()
    return value.isdigit() and int(value) != 0
