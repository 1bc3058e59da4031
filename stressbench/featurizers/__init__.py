"""From signals to beats, feature tables and tensors."""
