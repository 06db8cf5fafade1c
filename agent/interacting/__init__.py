"""Whole cells whose vesicles feel each other, react in pairs, and drive fields."""
