"""The compiled code, and the arrays that it works on."""
