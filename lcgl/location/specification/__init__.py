"""From the user's table and options to the data and priors that are modelled."""
