"""Users' own models: their base class, where they are found, and what we add to them."""
