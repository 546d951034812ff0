"""The asv suite. From `benchmarks/`: `asv run`, or `asv continuous OLD NEW`."""
