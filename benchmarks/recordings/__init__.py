"""Accuracy and speed on trajectories, V2X messages and video."""
