"""Formats that are recognised but not read, so that a refusal can name them."""

import re

from stressbench.common.errors import StressbenchError

RECIPE = 'Load it in Python, and follow "Other formats" in docs/your-data.md.'
_STARTS = {"HDF5": rb"\x89HDF\r\n", "FIT": rb"(?s).{8}\.FIT", "XDF": b"XDF:", "ISHNE": b"ISHNE1"}


def check_signature(head: bytes) -> None:
    """Refuse a file whose first bytes are those of a format that is not read."""
    for kind, start in _STARTS.items():
        if re.match(start, head):
            raise StressbenchError(f"It is in the {kind} format, which is not read. {RECIPE}")


def check_not_json(text: str) -> None:
    """Refuse nested JSON, but not a list on one line, nor a table under one line of JSON."""
    opens = re.match(r'\s*(\{\s*"|\[\s*[{\["\n])', text[:200])
    if opens and (text[-200:].rstrip().endswith(("}", "]")) or "\n" not in text):
        raise StressbenchError(f"It is in the JSON format, which is not read. {RECIPE}")
