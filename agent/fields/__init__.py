"""What agents feel at a place: the density of others, and each replicate's own fields."""
