"""The functional conflict-based safety performance function of one approach."""
