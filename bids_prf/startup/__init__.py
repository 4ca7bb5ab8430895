"""What makes a command start sooner. docs/architecture.md lists the tricks."""
