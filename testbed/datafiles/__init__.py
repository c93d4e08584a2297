"""Text, tables and arrays as other programs save them. Settings and recordings both read these."""
