"""From anything that users pass in to trials."""
