"""Long runs: chunks, workers and progress."""
