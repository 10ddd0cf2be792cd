"""The ways to IPOPT, and the two engines."""
