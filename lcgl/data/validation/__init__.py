"""The checks that turn a user's table into a study's columns."""
