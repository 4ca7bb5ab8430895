"""What makes a command start sooner. docs/architecture.md says how much each trick saves."""
