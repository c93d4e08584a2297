"""The window. It subscribes to a receiver, or steps through a recording."""
