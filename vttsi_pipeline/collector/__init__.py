"""Follows the Virginia Connected Corridor's streams, and writes them into `data/v2x/`. It needs the `live` extra."""
