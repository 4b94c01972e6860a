"""Scores, matching, weighting, balance, effects and pooling. Arrays in, and no PyMC."""
