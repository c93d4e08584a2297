"""The transmitter process."""
