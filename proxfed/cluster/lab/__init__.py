"""The module path that released deployment scripts name."""
