"""The subcommands of `lcgl`. They import pandas and PyMC only once they run, to keep help quick."""
