"""What V2X messages say of each bin, and whether their feed works."""
