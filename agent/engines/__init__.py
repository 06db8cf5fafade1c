"""The engines that take vesicles through time: by events, and by fixed steps."""
