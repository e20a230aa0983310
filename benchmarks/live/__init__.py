"""Feeds, the sensor and workers, with real servers and in real time."""
