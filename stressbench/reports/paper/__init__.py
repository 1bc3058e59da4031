"""The tables, methods text and references for a paper."""
