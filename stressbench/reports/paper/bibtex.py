"""BibTeX for the works that we cite."""

import re
from collections.abc import Iterable

from stressbench.common import references
from stressbench.reports.latex import latex_text


def bibtex(keys: Iterable[str]) -> str:
    """Return the entries of some works in ``references.toml``."""
    entries = []
    for key in keys:
        fields = dict(references.works()[key])
        kind, _ = fields.pop("type"), fields.pop("cited_for")
        fields["author"] = " and ".join(fields["author"])
        lines = [f"  {name} = {{{_field(name, value)}}}," for name, value in fields.items()]
        entries.append("\n".join([f"@{kind}{{{key},", *lines, "}"]))
    return "\n\n".join(entries) + "\n"


def _field(name: str, value: str) -> str:
    if name in ("doi", "url"):
        return value
    text = latex_text(value)
    # Braces keep BibTeX from putting an acronym into lower case.
    return (
        re.sub(r"\b\w+[A-Z]\w*|\b(Python|Glasgow|R)\b", r"{\g<0>}", text)
        if name == "title"
        else text
    )
