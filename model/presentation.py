"""What makes a result pleasant to use: states by name, an accessor, and its look in a notebook."""

from functools import cache
from importlib import import_module
from types import ModuleType
from typing import Any

import pandas as pd
import xarray as xr


def notebook() -> ModuleType:
    """Return report/notebook.py, on first use. It lies above us, so nothing else may call it."""
    return import_module("..report.notebook", __package__)


xr.register_dataset_accessor("vesicula")(lambda result: notebook().Accessor(result))


class Comparison(xr.Dataset):
    """A result of `compare`, which a notebook shows as its verdict."""

    __slots__ = ()

    def _repr_html_(self) -> str:
        return notebook().comparison_html(self, super()._repr_html_())


def presented(result: xr.Dataset) -> xr.Dataset:
    """Return a comparison as a `Comparison`."""
    if result.attrs.get("kind") != "comparison":
        return result
    comparison = Comparison(result.variables, attrs=result.attrs).set_coords([*result.coords])
    comparison.encoding = result.encoding
    return comparison


def named_numbers(numbers: Any, names: tuple[str, ...]) -> pd.Index:
    """Return an index of numbers in which `names[k]` finds k too.

    Files and released programs number the states. An xarray index of our own would not align with
    theirs, so the names are known to the pandas index within the usual one.
    """
    index = pd.Index(numbers).copy()
    index.__class__ = _index_class(names)
    return index


@cache
def _index_class(names: tuple[str, ...]) -> type:
    """pandas keeps an index's class through a copy or a slice, but not its attributes."""

    def number(label: Any) -> Any:
        return names.index(label) if isinstance(label, str) and label in names else label

    class Index(pd.Index):
        def get_loc(self, key: Any) -> Any:
            return super().get_loc(number(key))

        def get_indexer(self, target: Any, *args: Any, **options: Any) -> Any:
            return super().get_indexer([*map(number, target)], *args, **options)

        def __reduce__(self) -> tuple:
            return named_numbers, (pd.Index(self.values, name=self.name), names)

    return Index
