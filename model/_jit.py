"""Compile kernels with numba."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing.

    It runs without reference counts, which threads that share arrays would fight over.
    """
    return _compile(function, _nrt=False, forceinline=True)


def allocating_kernel(function: Function) -> Function:
    """Compile a function that makes arrays or lists."""
    return _compile(function)


def _compile(function: Function, **options: bool) -> Function:
    # numba's cache looks at the function's own file only, and would go on serving old code
    # after a change to what it calls. The name keys the cache, so the sources go into the name.
    function.__qualname__ += "_" + _digest(Path(inspect.getfile(function)).parent)
    try:
        return numba.njit(function, nogil=True, error_model="numpy", cache=True, **options)
    except RuntimeError:  # nowhere to write a cache
        return numba.njit(function, nogil=True, error_model="numpy", **options)


@cache
def _digest(package: Path) -> str:
    sources = sorted({*package.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:10]
