"""The strips across the window: headline, status, stepper and tool bar."""
