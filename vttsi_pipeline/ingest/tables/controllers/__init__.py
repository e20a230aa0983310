"""Readers of signal controllers' event logs, and of the table of their detectors."""
