"""A testbed that compares unique-word OFDM with CP-OFDM over real and simulated links."""

__version__ = "0.2.0"
