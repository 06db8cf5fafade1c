"""Readers of cells: outlines, masks, labels and ROIs."""
