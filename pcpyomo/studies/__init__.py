"""The calls that join the rest."""
