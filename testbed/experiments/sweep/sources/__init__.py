"""Points measured on radios and on recordings."""
