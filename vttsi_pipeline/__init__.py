"""A calibrated 15-minute safety index for road intersections."""
