"""What a careful user would write with NumPy, SciPy, scikit-learn and pyRiemann, for each stage."""
