"""Live radios."""
