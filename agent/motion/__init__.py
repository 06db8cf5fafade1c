"""What one vesicle does by itself: it drifts, diffuses, slides and changes its state."""
