"""The size of the Earth, for distances that need no map projection."""

# Of latitude. A degree is within 0.6% of this everywhere.
METRES_PER_DEGREE = 111_200
