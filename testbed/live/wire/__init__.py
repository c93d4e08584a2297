"""Sockets, their keys, and the format of their messages."""
