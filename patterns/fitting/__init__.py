"""Fit a model's numbers to measured patterns."""
