"""People at rest: who is there, where, and how fast they breathe."""
