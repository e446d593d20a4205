"""Secure sums: the server learns a sum over a group of sites, and no site's own part."""
