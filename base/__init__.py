"""What every other package stands on: errors, compiling, threads, limits and provenance."""

__all__: list[str] = []
