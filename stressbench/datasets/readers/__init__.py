"""Readers of signal files and of tables as people save them."""
