"""Starts the processes of a live command and watches them."""
