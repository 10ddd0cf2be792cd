"""Laws, bases, nodes and fits: NumPy and SciPy only."""
