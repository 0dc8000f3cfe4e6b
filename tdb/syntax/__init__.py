"""From the bytes of a TDB file to records, and back to text."""
