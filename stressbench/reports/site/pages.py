"""A static site that works from a file, with no network."""

import math
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2

from stressbench.common.files import atomic_folder
from stressbench.common.wording import SIMULATED, count, estimate_text, interval, percent
from stressbench.reports.links import is_web_address, with_links

TEMPLATES = Path(__file__).with_name("templates")
_MARKER = ".stressbench-site"
# In a user's text, these would turn the words and figures after it around.
_DIRECTION_MARKS = re.compile("[\u202a-\u202e\u2066-\u2069]")
# All are made, even if empty, so that none is left over from an earlier site.
_FOLDERS = ("boards", "datasets", "downloads", "entries", "methods", "studies", "suites")


def _number(value: Any, digits: int = 3) -> str:
    return (
        f"{value:z.{digits}f}"
        if isinstance(value, int | float) and not math.isnan(value)
        else "n/a"
    )


class Pages(dict):
    """The file of each suite, dataset, board, entry and method."""

    def __init__(self) -> None:
        self._taken: set[str] = set()

    def claim(self, owner: Any, stem: str) -> None:
        """Give ``owner`` a file whose name differs from all others, in any letter case."""
        while stem.lower() in self._taken:
            stem = f"{stem}-{len(self)}"
        self._taken.add(stem.lower())
        self[owner] = f"{stem}.html"


@dataclass(frozen=True)
class Site:
    """A site that is being written."""

    folder: Path
    environment: jinja2.Environment

    def page(self, file: str, template: str, **context: Any) -> None:
        """Write a page from a template."""
        html = self.environment.get_template(template).render(up="../" * file.count("/"), **context)
        self.text(file, _DIRECTION_MARKS.sub(" ", html))

    def text(self, file: str, content: str) -> str:
        """Write a file, and return its name for a link."""
        (self.folder / file).write_text(content, encoding="utf-8", errors="replace")
        return file


@contextmanager
def new_site(out: Path, **shared: Any) -> Iterator[Site]:
    """Yield a site that replaces ``out`` once it is whole. Every template sees ``shared``."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(TEMPLATES),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters |= {"number": _number, "percent": percent, "estimate": estimate_text}
    environment.tests["web_address"] = is_web_address
    environment.filters["with_links"] = with_links
    environment.globals |= {"SIMULATED": SIMULATED, "interval_text": interval, "count": count}
    environment.globals |= shared
    with atomic_folder(out, marker=_MARKER) as draft:
        (draft / _MARKER).touch()
        for folder in _FOLDERS:
            (draft / folder).mkdir()
        for asset in ("site.css", "site.js"):
            shutil.copyfile(TEMPLATES / asset, draft / asset)
        yield Site(draft, environment)
