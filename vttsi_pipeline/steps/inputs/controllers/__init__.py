"""Derives days of counts, events and signal states from the controllers' logs that were read."""
