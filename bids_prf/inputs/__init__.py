"""From datasets, loose files and arrays to the runs that an analysis gets."""
