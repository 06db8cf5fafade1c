"""Readers of what Smoldyn, ReaDDy and Cytosim write."""
