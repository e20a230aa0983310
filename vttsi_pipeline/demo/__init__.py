"""The simulated city, with known true parameters."""
