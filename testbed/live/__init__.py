"""The transmitter and receiver processes, their supervisor, telemetry and control."""
