"""What the benchmarks share: a race between implementations of one matrix, the peers, and the report."""
