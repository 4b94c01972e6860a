"""Plots, the HTML report, and files for spreadsheets."""
