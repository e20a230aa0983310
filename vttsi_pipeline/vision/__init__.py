"""From video or detections to tracks on the ground plane."""
