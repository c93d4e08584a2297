"""Checks of the installation and of a link, each failure with its fix."""
