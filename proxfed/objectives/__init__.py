"""Losses and penalties: value, gradient, prox and curvature bounds."""
