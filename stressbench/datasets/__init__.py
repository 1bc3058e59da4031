"""The common schema, file readers, and one adapter a dataset."""
