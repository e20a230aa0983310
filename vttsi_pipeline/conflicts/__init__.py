"""Near misses from trajectories and V2X messages."""
