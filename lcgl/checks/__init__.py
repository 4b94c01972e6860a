"""Whether a fitted model describes the data: predictive checks, and amputation."""
