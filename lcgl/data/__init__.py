"""From files and data frames to a checked `Study`."""
