"""Sensitivity to values that are missing not at random (Lu and Ashmead 2018)."""
