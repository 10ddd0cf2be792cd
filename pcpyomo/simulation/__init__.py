"""Expressions compiled to batched kernels, adaptive integration and the sampled check."""
