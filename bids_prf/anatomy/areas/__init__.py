"""A participant's visual areas: found by bending a template onto a map, corrected by hand, measured and exported."""
