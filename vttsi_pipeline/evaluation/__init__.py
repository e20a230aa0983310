"""Held-out metrics, baselines, sensitivity and network screening."""
