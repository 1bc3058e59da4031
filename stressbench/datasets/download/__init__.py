"""Fetching the datasets that have a public link."""
