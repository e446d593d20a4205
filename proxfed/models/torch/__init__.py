"""PyTorch modules as client functions. `loading` is the way in: the other files import torch."""
