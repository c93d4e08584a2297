"""What the window writes: pictures, tables, settings and its own layout."""
