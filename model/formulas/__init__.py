"""Formulas of place, time and size. They are parsed into trees, and never run as code."""
