"""Images, text and tables, and the names of BIDS files."""
