"""Tables and tests over participants."""
