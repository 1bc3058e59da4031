"""Planning a run, making its inputs, training its folds and scoring them."""
