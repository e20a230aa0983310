"""How long the work that people wait for takes."""
