"""A fit by the likelihood of each vesicle, which the PDE gives."""
