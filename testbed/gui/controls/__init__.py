"""The inputs: the column of settings, and the questions about a file."""
