"""From burst records to figures with confidence intervals."""
