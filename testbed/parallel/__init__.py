"""A stream on several processes, with the records that one receiver would give."""
