"""The stimulus file, and one reader for each kind of entry."""
