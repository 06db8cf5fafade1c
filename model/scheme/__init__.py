"""States and transitions as a user writes them, in full or in the paper's short form."""
