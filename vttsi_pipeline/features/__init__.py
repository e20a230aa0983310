"""Crash matching, 15-minute bins and site profiles. Frames in, frames out."""
