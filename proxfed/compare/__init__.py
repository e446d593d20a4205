"""Several methods and seeds on one problem."""
