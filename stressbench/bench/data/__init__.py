"""Opening datasets, and laying out a board's windows and folds on them."""
