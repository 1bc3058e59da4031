"""What a model is given for each window: features, or crops of a signal."""
