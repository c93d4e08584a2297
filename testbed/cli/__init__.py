"""The `uwofdm` command."""
