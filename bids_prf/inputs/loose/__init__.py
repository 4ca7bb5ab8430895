"""Runs and stimuli that lie in no BIDS dataset, brought into the types that the pipeline takes."""
