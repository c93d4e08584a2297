"""Measurement campaigns: a grid of settings, measured in simulation, on radios or on a file."""
