"""Projects, data and tools that the benchmarks share."""
