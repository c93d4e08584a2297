"""Radios behind one small protocol. Only this package imports a driver."""
