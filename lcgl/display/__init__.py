"""How things print, in a terminal and in a notebook."""
