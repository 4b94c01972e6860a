"""Arrays and compiled kernels that know no model."""
