"""Linear models: their losses, their compiled kernels and their proxes."""
