"""Suites, and the TOML files that define them."""
