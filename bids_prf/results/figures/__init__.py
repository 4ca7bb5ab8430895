"""Matplotlib drawings that the reports and the Python API share."""
