"""What a run returns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from stressbench.bench.running import Outcome, failure_messages
from stressbench.common.errors import StressbenchError
from stressbench.common.notebook import html_text
from stressbench.common.progress import log
from stressbench.leaderboards.ranking import Ranking
from stressbench.leaderboards.results.result import Result
from stressbench.reports import verdicts
from stressbench.reports.briefs import Brief
from stressbench.reports.screen import screen

if TYPE_CHECKING:
    from stressbench.common.plotting import Figure

_SHOWN_BOARDS = 6


@dataclass
class Results:
    """What a run returns. Iterate over it, or index it by position or by a model's name.

    Attributes
    ----------
    results : list of Result
        One for each model and board.
    floors : list of Result
        The floors that were not asked for. They are ranked in ``table``, but not written.
    failures : list of str
        A message for each model that failed.
    analyses : dict of pandas.DataFrame
        A table for each analysis that was asked for, with a ``board`` column.
    briefs : list
        The alarms and subgroups in words, as the command line prints them. It is not public API.
    table : pandas.DataFrame
        The ranking. ``plot()`` draws it.
    verdict : str
        Whether the models are better than heart rate, in a few lines.

    Examples
    --------
    >>> import stressbench
    >>> people = "synthetic,subjects=4,rate=125,scale=0.25"  # simulated, so it needs no data
    >>> results = stressbench.run(people, "loso", ["logistic", "naive-bayes"])
    >>> [result.model for result in results], results["logistic"].board.protocol
    (['logistic', 'naive-bayes'], 'loso')
    """

    results: list[Result] = field(default_factory=list)
    floors: list[Result] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    analyses: dict[str, pd.DataFrame] = field(default_factory=dict)
    briefs: list[Brief] = field(default_factory=list)

    @classmethod
    def of(cls, outcomes: Sequence[Outcome], **more: Any) -> Self:
        """Gather what some plans gave. Report the models that failed, or raise if all did."""
        failures = failure_messages(outcomes)
        if not any(outcome.is_ranked for outcome in outcomes):
            raise StressbenchError("\n".join(failures) or "No board here suits these models.")
        for failure in failures:
            log.error("%s", failure)
        results = [trained.result for outcome in outcomes for trained in outcome.asked]
        floors = [trained.result for outcome in outcomes for trained in outcome.baselines]
        return cls(results, floors, failures, **more)

    @property
    def _rankings(self) -> list[Ranking]:
        return Ranking.per_board(self.results + self.floors)

    @property
    def _judged(self) -> list[Ranking]:
        """The same rankings, each with its reference if that is published for its board."""
        return [ranking.with_reference() for ranking in self._rankings]

    @property
    def verdict(self) -> str:
        """Whether the models that were run are better than heart rate, in a few lines."""
        found = self._judged
        texts = [str(verdicts.verdict(ranking, ranking.indices(self))) for ranking in found]
        if len(found) > 1:
            texts = [f"{r.suite.title}\n{text}" for r, text in zip(found, texts, strict=True)]
        return "\n\n".join(texts)

    @property
    def table(self) -> pd.DataFrame:
        """Every board's ranking, with intervals and coverage."""
        return pd.concat([ranking.board_table for ranking in self._rankings], ignore_index=True)

    def plot(self) -> "Figure":
        """Draw each model's AUROC with its 95% interval, and return the matplotlib figure."""
        from stressbench.common import plotting
        from stressbench.reports.figures import paper_figures

        results = self.results + self.floors
        figure = paper_figures.forests(self._rankings)
        return plotting.marked(figure, any(result.record.simulated for result in results))

    def _repr_html_(self) -> str:
        found = self._judged
        parts = [
            screen(ranking, ranking.indices(self), more=".table has all").html()
            for ranking in found[:_SHOWN_BOARDS]
        ]
        more = f"and {len(found) - _SHOWN_BOARDS} more boards, which are in .table"
        notes = [more] if len(found) > _SHOWN_BOARDS else []
        return "".join(parts) + html_text(*notes, *self.failures)

    def extend(self, other: "Results") -> None:
        """Add the results of another board."""
        self.results += other.results
        self.floors += other.floors
        self.failures += [failure for failure in other.failures if failure not in self.failures]

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def __len__(self) -> int:
        return len(self.results)

    def __getitem__(self, key: int | str) -> Result:
        if isinstance(key, int):
            return self.results[key]
        found = [result for result in self.results + self.floors if result.model == key]
        if not found:
            names = dict.fromkeys(result.model for result in self.results + self.floors)
            raise KeyError(f"No model is named '{key}'. There are: {', '.join(names)}")
        if len(found) > 1:
            raise KeyError(f"'{key}' ran on {len(found)} boards. Pick one from .results")
        return found[0]

    def __repr__(self) -> str:
        return "\n".join([*map(repr, self.results), *self.failures])
