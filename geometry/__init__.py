"""The cell, its walls and its mesh. Users reach `Cell` as `model.Cell`."""

__all__: list[str] = []
