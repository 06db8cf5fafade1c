"""The linear terms of the density equations, one in each file."""
