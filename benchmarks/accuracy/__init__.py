"""The models against held-out real crashes and simulated truth."""
