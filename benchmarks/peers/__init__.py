"""The peers and floors of speed.py, a file for each, and what measuring them needs.

Flower's and pfl's files run in environments without proxfed, so they import only `shards` and `trial` from here.
"""
