"""Formulas and expressions, parsed and evaluated without `eval`."""
