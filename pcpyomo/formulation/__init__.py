"""The discretised problem and its Pyomo DAE model."""
