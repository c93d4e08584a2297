"""The plots, each in a panel with its title and legend."""
