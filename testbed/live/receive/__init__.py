"""The receiver process."""
