"""Two-level stochastic search variable selection, with missing predictors."""
