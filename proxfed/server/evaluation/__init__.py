"""Measuring the model, and deciding when to stop."""
