"""From data to trials, and from trials to a model."""
