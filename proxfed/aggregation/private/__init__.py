"""Differential privacy at one site: clipping, noise, and the budget that both draw on."""
