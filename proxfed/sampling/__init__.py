"""Keyed randomness, and the draws of cohorts and skip coins made from it."""
