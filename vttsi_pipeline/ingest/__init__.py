"""Turns a file as an agency saves it into a canonical table."""
