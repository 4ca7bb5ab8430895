"""The average participant: a fit to the mean of the participants' series."""
