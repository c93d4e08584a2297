"""Measure what the link did to a burst, then undo it. The known payload may be used here."""
