"""The assets of projects that have video, trajectories or V2X messages."""
