"""A chain's arrays, its start, and what it accumulates as it runs."""
