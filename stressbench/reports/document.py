"""A report: one self-contained HTML page, with its tables and figures as files beside it."""

import base64
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd

from stressbench import __version__
from stressbench.common import plotting
from stressbench.common.arguments import arguments_in, with_flags
from stressbench.common.errors import StressbenchError
from stressbench.common.files import atomic_folder, slug
from stressbench.common.notebook import html_table, html_text
from stressbench.common.safe_csv import to_csv
from stressbench.common.wording import SIMULATED
from stressbench.datasets.schema import Card
from stressbench.reports.figures import estimates
from stressbench.reports.links import with_links
from stressbench.reports.site.pages import TEMPLATES
from stressbench.reports.tables import readable

MARKER = ".stressbench-study"  # it lists the files that were written


@dataclass
class Report:
    """``tables`` and ``not_run`` are keyed by title; ``path`` is the page, once written.

    ``findings`` are the sentences that answer the study's questions, if it asks any.
    ``summary`` has a shorter answer for each section, where the findings are long.
    ``failures`` has a message for each model that failed, and ``flagged`` for each flag.
    ``flags`` has each flagged model's. ``references`` are the works that the text cites by number.
    """

    name: str
    about: str = field(repr=False)
    cards: dict[str, Card] = field(repr=False)
    quick: bool
    settings: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict, repr=False)
    not_run: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list, repr=False)
    path: Path | None = None
    findings: list[str] = field(default_factory=list, repr=False)
    failures: list[str] = field(default_factory=list)
    flagged: list[str] = field(default_factory=list, repr=False)
    flags: dict[str, str] = field(default_factory=dict, repr=False)
    summary: dict[str, str] = field(default_factory=dict, repr=False)
    references: list[str] = field(default_factory=list, repr=False)
    _files: dict[str, bytes | pd.DataFrame] = field(default_factory=dict, repr=False)
    _sections: dict[str, list[tuple[str, Any]]] = field(default_factory=dict, repr=False)

    @property
    def simulated(self) -> bool:
        """Whether any dataset is simulated."""
        return any(card.simulated for card in self.cards.values())

    @property
    def warnings(self) -> list[str]:
        """What a reader must know before any figure."""
        found = [f"{SIMULATED}."] if self.simulated else []
        if self.quick:
            found.append("Quick run: it does less than the full method does.")
        return found + self.flagged

    @property
    def current(self) -> str:
        """The title of the open section."""
        return next(reversed(self._sections))

    def _repr_html_(self) -> str:
        skipped = [f"Not run: {title}: {reason}" for title, reason in self.not_run.items()]
        where = [f"The whole report is {self.path}"] if self.path else []
        title, first = next(iter(self.tables.items()), ("", pd.DataFrame()))
        table = "" if self.findings else html_table(readable(first.head(20)), title)
        lines = [*self.warnings, *self.findings, *skipped, f"Tables: {', '.join(self.tables)}"]
        return table + "".join(map(html_text, [*lines, *where]))

    def section(self, title: str, text: str = "") -> None:
        """Open a section."""
        self._sections[title] = [("lead", text)] if text else []

    def text(self, text: str, warning: bool = False) -> None:
        """Add a paragraph."""
        self._sections[self.current].append(("warning" if warning else "text", text))

    def finding(self, text: str, warning: bool = False) -> None:
        """Add an answer, which is also listed at the top."""
        self.findings.append(f"Warning: {text}" if warning else text)
        self._sections[self.current].append(("warning" if warning else "finding", text))

    def summarise(self, text: str) -> None:
        """Add a sentence to the open section's short answer."""
        self.summary[self.current] = f"{self.summary.get(self.current, '')} {text}".strip()

    def data(self, name: str, table: pd.DataFrame) -> None:
        """Add a table that is written as ``NAME.csv`` beside the page, and is not shown on it."""
        if self.flags and "model" in table:
            table = table.assign(flags=table["model"].map(self.flags).fillna(""))
        self.tables[name] = self._files[f"{name}.csv"] = table

    def attach(self, file: str, text: str) -> None:
        """Add a file of text beside the page."""
        self._files[file] = text.encode()

    def show(self, table: pd.DataFrame, title: str = "") -> None:
        """Show a table on the page alone."""
        self._sections[self.current].append(("table", (title, readable(table))))

    def skip(self, title: str, reason: str | StressbenchError) -> None:
        """List an analysis as not run, without a fix that needs an argument of ``run``."""
        if isinstance(reason, StressbenchError):
            applies = not {"task", "access", "test_dataset"} & arguments_in(reason.fix)
            reason = str(reason) if applies else reason.cause
        self.not_run[title] = reason

    def table(self, table: pd.DataFrame, part: str = "", kind: str = "table") -> pd.DataFrame:
        """Add a table, titled by the section and ``part``."""
        self.tables[f"{self.current}: {part}" if part else self.current] = table
        self._sections[self.current].append((kind, (part, readable(table))))
        return table

    def reported(self, dataset: str, columns: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
        """Add the paper's own figures, marked as reported and with their dataset."""
        table = pd.DataFrame(rows, columns=list(columns))
        self.table(table, f"reported by the paper on {dataset}; not comparable", "reported")

    def figure(self, figure: Any, caption: str, name: str | None = None) -> None:
        """Add a matplotlib figure. With a ``name``, it is also written as PNG and PDF."""
        narrow = figure.get_figwidth() < 4
        png = plotting.render(figure, self.simulated, dpi=300 if narrow else 150)
        image = base64.b64encode(png).decode()
        if name:
            self._files[f"{name}.png"] = png
            self._files[f"{name}.pdf"] = plotting.render(figure, self.simulated, "pdf")
        self._sections[self.current].append(("figure", (caption, image, narrow, name, figure)))

    def plot(
        self,
        table: pd.DataFrame,
        value: str,
        row: str,
        series: str = "Model",
        reference: float | None = 0.5,
    ) -> None:
        """Draw a table's estimates with their intervals."""
        names = {row: "label", value: "value", f"{value} low": "low", f"{value} high": "high"}
        points = table.reindex(columns=list(names)).rename(columns=names)
        points = points.assign(group=table.get(series, "")).dropna(subset="value")
        if len(points):
            intervals = ", with 95% intervals" if f"{value} low" in table else ""
            self.figure(estimates.intervals(points, value, reference), f"{value}{intervals}.")

    def _all_files(self) -> dict[str, bytes]:
        """Return what is written beside the page. Tables without a file name go in ``tables/``."""
        files = {}
        for file, content in self._files.items():
            if isinstance(content, pd.DataFrame):
                content = to_csv(content, self.simulated).encode()
            files[file] = content
        others = {t: table for t, table in self.tables.items() if f"{t}.csv" not in self._files}
        for number, (title, table) in enumerate(others.items(), 1):
            text = to_csv(table, self.simulated and "reported by" not in title)
            name = slug(re.sub(r"\W+", "-", title.lower().partition(";")[0])[:60].strip("-"))
            if "reported by" in title and "reported" not in name:
                name += "-reported"
            files[f"tables/{number:02}-{name}.csv"] = text.encode()
        return files

    def _page(self, files: Sequence[str]) -> str:
        environment = jinja2.Environment(
            loader=jinja2.FileSystemLoader([Path(__file__).parent, TEMPLATES]), autoescape=True
        )
        environment.filters |= {"with_flags": with_flags, "with_links": with_links}
        sections = {
            t: blocks
            for t, blocks in self._sections.items()
            if any(kind != "lead" for kind, _ in blocks)
        }
        return environment.get_template("document.html").render(
            report=self, sections=sections, files=sorted(files), version=__version__
        )

    def save(self, folder: Path) -> None:
        """Write ``report.html``, with its tables and figures."""
        files = self._all_files()
        html = self._page(list(files))
        earlier = (
            (folder / MARKER).read_text("utf-8").splitlines() if (folder / MARKER).is_file() else []
        )
        with atomic_folder(folder, MARKER) as draft:
            (draft / MARKER).write_text("\n".join(self._files), encoding="utf-8")
            (draft / "report.html").write_text(html, encoding="utf-8")
            for file, content in files.items():
                (draft / file).parent.mkdir(exist_ok=True)
                (draft / file).write_bytes(content)
        for old in folder.iterdir():  # of an earlier report; the user's own files stay
            if old.name in earlier and old.name not in self._files:
                old.unlink()
        self.path = folder / "report.html"
