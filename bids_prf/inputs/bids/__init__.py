"""Finding and selecting the runs of a BIDS dataset."""
