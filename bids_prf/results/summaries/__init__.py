"""Summaries of maps that several analyses and the group level share."""
