"""Waveform design and frame generation."""
