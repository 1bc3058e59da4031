"""Errors, files, hashing, the cache and plug-in loading: what every part needs."""
