"""The HTML page of each command."""
