import numpy as np

from proxfed.plugins import Compressor


class Halves(Compressor):
    """float16, after a scale."""

    def encode(self, values, uniform):
        scale = np.abs(values).max(initial=1e-300)
        return scale.tobytes() + (values / scale).astype("<f2").tobytes()

    def decode(self, data, length, uniform):
        return np.frombuffer(data, "<f8", 1) * np.frombuffer(data, "<f2", offset=8)
