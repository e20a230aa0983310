"""Speed, measured as ratios to baselines in the same run. `python -m benchmarks` runs them all."""
