"""Turning a fitted pipeline of scikit-learn, MNE and pyRiemann into a model."""
