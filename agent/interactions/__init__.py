"""What vesicles do to each other: they fuse, and split."""
