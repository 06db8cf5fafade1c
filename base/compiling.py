"""Compile kernels with numba."""

import hashlib
import inspect
import re
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

from ._linking import ONLY_LINKED

Function = TypeVar("Function", bound=Callable[..., Any])
_RELATIVE_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)

# Without reference counts, which make the agents ten times as slow. numba documents this option
# with `register_jitable`.
_LEAN: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
_ALWAYS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing."""
    return _compile(function, **_LEAN, forceinline=True)


def inner_kernel(function: Function) -> Function:
    """As `kernel`, for a function that only other kernels call. It compiles far faster."""
    return register_jitable(**_LEAN, **ONLY_LINKED, forceinline=True)(function)


def view_kernel(function: Function) -> Function:
    """Compile a function into each kernel that calls it, and never by itself.

    So it may return a part of an array, and a long one with one caller is compiled only once.
    """
    return _compile(function, inline="always")


def summing_kernel(function: Function) -> Function:
    """As `kernel`, but a product may be added in the same instruction, and rounded only once."""
    return _compile(function, **_LEAN, forceinline=True, fastmath={"contract"})


def seldom_kernel(function: Function) -> Function:
    """As `inner_kernel`, for a long function off the usual path, which is not inlined."""
    return register_jitable(**_LEAN, **ONLY_LINKED)(function)


def allocating_kernel(function: Function) -> Function:
    """Compile a function that makes arrays or lists, or multiplies matrices."""
    return _compile(function)


def awaits_compiling(function: Any) -> bool:
    """Tell whether a kernel has a cache, and is neither in that nor in memory."""
    folder = function.stats.cache_path
    files = f"*.{function.py_func.__qualname__}-*.nbi"
    return bool(folder) and not function.signatures and not any(Path(folder).glob(files))


def _compile(function: Function, **options: Any) -> Function:
    # numba's cache looks at the function's own file only, and would go on serving old code
    # after a change to what it calls. The name keys the cache, so the sources go into the name.
    function.__qualname__ += "_" + _digest(Path(inspect.getfile(function)))
    jit = partial(numba.njit, **_ALWAYS | options)
    try:
        return jit(function, cache=True)
    except RuntimeError:  # nowhere to write a cache
        return jit(function)


@cache
def _digest(module: Path) -> str:
    """Hash a module with all of ours that it imports, directly or not, wherever those lie."""
    found, waiting = set(), [module]
    while waiting:
        if (source := waiting.pop()) not in found:
            found.add(source)
            waiting += _imported_by(source)
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(found))).hexdigest()[:10]


@cache
def _imported_by(module: Path) -> list[Path]:
    """The files behind a module's relative imports. An imported name may be a module itself."""
    stems = []
    for dots, dotted, names in _RELATIVE_IMPORT.findall(module.read_text(encoding="utf-8")):
        home = module.parents[len(dots) - 1].joinpath(*dotted.split("."))
        stems += [home, *(home / name for name in re.findall(r"\w+", names))]
    files = (file for stem in stems for file in (Path(f"{stem}.py"), stem / "__init__.py"))
    return [file for file in files if file.is_file()]
