"""The paper's results."""
