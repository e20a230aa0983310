"""What V2X messages say of each bin, whether their feed works, and when they are deleted."""
