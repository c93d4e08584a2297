"""The detectors that iterate. They are imported, and so compiled, only when one is chosen."""
