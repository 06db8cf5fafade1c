"""The cell's walls as tables, and the moves that meet them."""
