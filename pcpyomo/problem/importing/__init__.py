"""Import from a Pyomo DAE model."""
