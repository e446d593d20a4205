"""The methods of differential privacy. They see noisy sums alone, and their rounds are planned beforehand."""
