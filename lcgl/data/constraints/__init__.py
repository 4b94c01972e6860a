"""Skip patterns, derived columns and rules: what ties the cells of a row together."""
