"""The mean field of vesicles that feel each other, react in pairs, and drive fields."""
