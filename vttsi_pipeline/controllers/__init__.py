"""A signal controller's events become counts, red-light entries and signal states, one signal and day at a time."""
