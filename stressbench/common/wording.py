"""Small helpers for messages."""


def count(number: int, noun: str) -> str:
    """Write ``1 subject`` or ``2 subjects``."""
    return f"{number:,} {noun}" if number == 1 else f"{number:,} {noun}s"
