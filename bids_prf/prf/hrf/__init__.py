"""The HRF of a participant or a location, and the doubt that it leaves about sizes."""
