"""The module path that released deployment scripts name. All else is in `proxfed.launch`."""
