"""What a results section needs: tables, figures, a methods paragraph and its references."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations

import pandas as pd

from stressbench.common.errors import UnsupportedError
from stressbench.common.wording import sentences
from stressbench.datasets import registry
from stressbench.datasets.schema import Card
from stressbench.leaderboards.ranking import Ranking
from stressbench.leaderboards.stats import breakdown
from stressbench.reports import alarms, caveats, cost, latex, rankings, subgroups, verdicts
from stressbench.reports.briefs import Brief
from stressbench.reports.document import Report
from stressbench.reports.figures import learning_curves, paper_figures
from stressbench.reports.paper.methods_text import MethodsText

_MOST_DRAWN = 6
_BRIEFS: dict[str, Callable[[Ranking, Sequence[int]], Brief]] = {
    "alarms": alarms.brief,
    "subgroups": subgroups.brief,
    "cost": cost.brief,
}


@dataclass(frozen=True)
class Part:
    """One ranking in a report. ``own`` are the indices of the methods that it is about."""

    ranking: Ranking
    own: Sequence[int]

    @property
    def title(self) -> str:
        """The name of its suite or board."""
        return rankings.title(self.ranking)

    @property
    def shown(self) -> list[int]:
        """Those methods, heart rate, the reference, the best other model and any floor above it."""
        ranking = self.ranking
        planned = [index for index in (ranking.heart_rate, ranking.reference) if index is not None]
        others = [
            i for i, method in enumerate(ranking.ranked) if i not in self.own and not method.floor
        ]
        above = [i for i in range(others[0] if others else 1) if ranking.ranked[i].floor]
        return list(dict.fromkeys([*self.own, *planned, *others[:1], *above])) or [0]

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """Each own method against the others that are shown; without any, each pair of those."""
        pairs = combinations(self.shown, 2)
        return [pair for pair in pairs if pair[0] in self.own or not self.own]


def _cards(parts: Sequence[Part]) -> dict[str, Card]:
    found = {}
    for result in (r for part in parts for r in part.ranking.ranked[0].results.values()):
        for name in result.board.datasets:
            spec = result.record.datasets.get(name) or ""
            if name in registry.BUILT_IN and spec.startswith(name):
                found[name] = registry.built_in(name)[1]
            else:
                found.setdefault(name, Card("Your own data", simulated=result.record.simulated))
    return found


def _scores(ranking: Ranking) -> pd.DataFrame:
    """Return each method's AUROC on each board, with a column a board."""
    suite = ranking.suite
    rows = [[m.name, *(m.on(board).value for board in suite.boards)] for m in ranking.ranked]
    return pd.DataFrame(rows, columns=["model", *map(suite.label, suite.boards)])


def _subjects(part: Part) -> pd.DataFrame:
    tables = []
    for method in (part.ranking.ranked[index] for index in part.shown):
        for board in part.ranking.suite.boards:
            table = breakdown.by_subject(method.results[board].predictions, board.by_group)
            label = part.ranking.suite.label(board) if len(board.test) == 1 else table["dataset"]
            table.insert(0, "board", label)
            table.insert(0, "model", method.name)
            tables.append(table)
    return pd.concat(tables, ignore_index=True)


def _tables(report: Report, part: Part, prefix: str) -> None:
    ranking = part.ranking

    def add(
        name: str, numbers: pd.DataFrame, text: pd.DataFrame, heading: str, *notes: str
    ) -> None:
        report.data(prefix + name, numbers)
        caption = sentences(f"{heading}, on {part.title}", *notes)
        report.attach(f"{prefix}{name}.tex", latex.to_latex(text, caption, f"tab:{prefix}{name}"))
        report.show(text, heading)
        if notes:
            report.text(sentences(*notes))

    footnote = rankings.suite_footnote(ranking)
    notes = [footnote, rankings.RULE, rankings.PLACES]  # a table in a paper stands alone
    add("ranking", ranking.table, rankings.suite_table(ranking), "Ranking", *notes)
    if len(by_part := rankings.parts_table(ranking)):
        add(
            "datasets",
            _scores(ranking) if len(ranking.suite.boards) > 1 else by_part,
            by_part,
            "AUROC of each method",
        )
    if part.pairs:
        table = ranking.differences(part.pairs)
        text = rankings.differences_table(table, [m.name for m in ranking.ranked if m.flags])
        if part.own:  # the verdict corrects for trying several, and says so once
            text, notes = text.drop(columns="p_corrected", errors="ignore"), []
        else:
            text = text.rename(columns={"p_corrected": "Corrected p"})
            notes = list(filter(None, [rankings.after_correction(table)]))
        add("differences", table, text, "Paired differences in AUROC, first minus second", *notes)
    if len(reported := rankings.reported_table(ranking.suite)):
        add("reported", reported, reported, rankings.REPORTED)


def _figures(report: Report, part: Part, prefix: str) -> None:
    ranking, drawn = part.ranking, part.shown[:_MOST_DRAWN]
    if len(part.shown) > _MOST_DRAWN:
        report.text(f"The curves show the first {_MOST_DRAWN} methods. Choose others by name.")
    report.data(f"{prefix}subjects", subjects := _subjects(part))
    figures = {
        "forest": (
            paper_figures.forest(ranking, part.own),
            "AUROC with 95% intervals over subjects. The dotted line is chance, and the dashed "
            "line is heart rate alone.",
        ),
        "roc": (paper_figures.roc(ranking, drawn), "ROC curves of the first seed."),
        "calibration": (
            paper_figures.calibration(ranking, drawn),
            "Calibration of the first seed, in bins of ten or more windows. Most built-in models "
            "weigh both classes alike, so their curves need not follow the diagonal.",
        ),
        "subjects": (
            paper_figures.subjects(ranking, drawn, subjects),
            "AUROC within each subject. A bar is the mean.",
        ),
    }
    if panels := learning_curves.panels_of(ranking.ranked[index] for index in drawn):
        figures["learning"] = (
            learning_curves.draw(panels),
            f"Learning curves, with a line for each of up to {learning_curves.MOST_FOLDS} folds. "
            "Validation is on training subjects who were set apart. A value that a network logged "
            f"is its mean in each epoch. Up to {learning_curves.MOST_LOGGED} are drawn, and "
            "training.csv has them all.",
        )
    for name, (figure, caption) in figures.items():
        report.figure(figure, caption, prefix + name)


def _briefs(report: Report, part: Part, number: int | None) -> None:
    """Add a section each for alarms, subgroups and cost, or the reason why it is missing."""
    for name, make in _BRIEFS.items():
        title = f"{name.capitalize()} of {number}" if number else name.capitalize()
        file = f"{number}-{name}" if number else name
        try:
            brief = make(part.ranking, part.own)
        except UnsupportedError as error:
            report.skip(title, error)
            continue
        report.section(title)
        for line in brief.answer:
            report.text(line)
        report.show(brief.shown)
        report.text(" ".join(brief.notes))
        report.data(file, brief.table)
        caption = sentences(brief.title, *brief.notes)
        report.attach(f"{file}.tex", latex.to_latex(brief.shown, caption, f"tab:{file}"))


def _verdict(report: Report, part: Part, is_alone: bool) -> None:
    """Put the verdict at the top. Among several rankings, only its lead goes there."""
    verdict = verdicts.verdict(part.ranking, part.own)
    said = [line for line in verdict.sentences if line not in report.warnings]
    if is_alone:
        report.findings += said
    else:
        lead = verdict.lead or said
        report.findings.append(f"{part.title}. {' '.join(lead)}")
        if details := [line for line in said if line not in lead]:
            report.text(" ".join(details))
    if not verdict.table.empty:
        report.show(verdict.table, "The planned comparisons")
    for method in (part.ranking.ranked[index] for index in part.own):
        notes = [note for result in method.results.values() for note in caveats.notes(result)]
        report.notes += [f"{method.name}: {note}" for note in notes if note not in method.warnings]


def build(parts: Sequence[Part]) -> Report:
    """Make the report. With several rankings, each one's files start with its number."""
    about = f"Tables, figures and a methods section for your paper. {rankings.AUROC}"
    report, methods = Report("Results", about, _cards(parts), False, {}), MethodsText()
    for number, part in enumerate(parts, 1):
        prefix = f"{number}-" if len(parts) > 1 else ""
        report.section(f"{number}. {part.title}" if prefix else part.title)
        if part.ranking.heart_rate is None:
            report.text(
                "The floors are missing, so these scores have nothing to stand against. Run "
                "chance and heart-rate on this board.",
                warning=True,
            )
        _verdict(report, part, is_alone=len(parts) == 1)
        _tables(report, part, prefix)
        _figures(report, part, prefix)
        _briefs(report, part, number if prefix else None)
        report.section(
            f"Methods of {number}" if prefix else "Methods",
            "Check this text, and describe your own models and data.",
        )
        for paragraph in methods.describe(part.ranking, part.shown, len(part.own)):
            report.text(methods.as_plain_text(paragraph))
    report.references = methods.reference_list()
    report.attach("methods.md", methods.markdown())
    report.attach("references.bib", methods.bibtex())
    return report
