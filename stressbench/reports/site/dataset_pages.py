"""What the site can say of each dataset, without its data."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from stressbench.common import references
from stressbench.common.wording import OPEN
from stressbench.datasets import registry
from stressbench.leaderboards import identity, official
from stressbench.leaderboards.ranking import Ranking
from stressbench.leaderboards.results.result import Result
from stressbench.leaderboards.stats import metrics
from stressbench.reports.diagnostics import confounds
from stressbench.reports.paper.bibtex import bibtex
from stressbench.reports.site import stored


class Source(NamedTuple):
    """A dataset's name on boards, and the built-in adapter that read it; '' for a user's own."""

    name: str
    adapter: str

    @property
    def is_open(self) -> bool:
        """Whether it is one of the six open datasets."""
        return self.adapter in OPEN

    @property
    def label(self) -> str:
        """Its name, told apart from a built-in's."""
        borrowed = not self.adapter and self.name in registry.BUILT_IN
        return f"{self.name} (not the built-in)" if borrowed else self.name


def source_of(result: Result, name: str) -> Source:
    """Tell which dataset a name stands for. The name cannot: a manifest may be called anything."""
    if identity.is_official(result):
        return Source(name, name)
    opened_as = re.split("[=,]", result.record.datasets.get(name) or "")[0]
    return Source(name, opened_as if opened_as in registry.BUILT_IN else "")


def _from_predictions(result: Result, name: str) -> dict[str, Any]:
    """Count a test dataset's people and conditions on one board."""
    windows = metrics.distinct_windows(result.predictions)
    windows = windows[windows["dataset"] == name]
    table = windows.groupby(["condition", "state", "stressor"], as_index=False).agg(
        subjects=("subject", "nunique"), windows=("subject", "size")
    )
    return {
        "conditions": table.to_dict("records"),
        "subjects": windows["subject"].nunique(),
        "with_both": int((windows.groupby("subject")["label"].nunique() == 2).sum()),
    }


def _floors(ranking: Ranking) -> dict[str, float]:
    """Return the AUROC of heart rate alone and of the ECG's noise, where a board has them."""
    return {
        method.floor: method.first.jackknife_auroc.value
        for method in ranking.ranked
        if method.floor and method.floor != "chance"
    }


def _measured(name: str) -> dict[str, Any]:
    """Return the stored conditions and confounds of an open dataset."""
    conditions = stored.table("conditions")
    found, matrix = stored.table("generalization/confounds"), stored.table("generalization/matrix")
    (row,) = found[found["dataset"] == name].to_dict("records")
    at_home = matrix[(matrix["train"] == name) & (matrix["test"] == name)].set_index("model")
    scores = at_home.loc[stored.study("generalization")["models"], "auroc"].to_dict()
    board = next(b for b in official.boards() if b.datasets == (name,) and b.protocol == "loso")
    grid = official.fixed_grid(board, None)
    assert grid
    return {
        "conditions": conditions[conditions["dataset"] == name].fillna("").to_dict("records"),
        "subjects": grid.rows["subject"].nunique(),
        "confounds": row,
        "warnings": confounds.warnings(row, scores),
    }


def _page(source: Source, boards: list[Ranking]) -> dict[str, Any]:
    keys = references.cited_for(source.adapter)
    tested = [ranking for ranking in boards if source.name in ranking.board.test]
    page: dict[str, Any] = {
        "source": source,
        "card": registry.built_in(source.adapter)[1] if source.adapter else None,
        "citations": [references.citation(key) for key in keys],
        "bibtex": bibtex(keys) if keys else "",
        "boards": [(ranking, _floors(ranking)) for ranking in boards],
        "conditions": [],
        "subjects": None,
        "counted_on": None,
        "confounds": None,
    }
    if source.is_open:
        page |= _measured(source.adapter)
    elif tested:
        counts = {ranking: _from_predictions(ranking.results[0], source.name) for ranking in tested}
        fullest = max(tested, key=lambda r: sum(c["windows"] for c in counts[r]["conditions"]))
        page |= counts[fullest] | {"counted_on": fullest}
    # A board is marked as simulated if any one of its datasets is.
    on_simulated = bool(boards) and all(r.results[0].record.simulated for r in boards)
    return page | {"simulated": page["card"].simulated if page["card"] else on_simulated}


def dataset_pages(boards: Sequence[Ranking], also: Sequence[str] = ()) -> list[dict[str, Any]]:
    """Describe each dataset on some boards, and ``also`` some built-in ones that may be on none."""
    found: dict[Source, list[Ranking]] = defaultdict(list)
    for ranking in boards:
        for name in ranking.board.datasets:
            found[source_of(ranking.results[0], name)].append(ranking)
    sources = sorted(found, key=lambda source: (source.name, not source.adapter))
    sources += [Source(name, name) for name in also if Source(name, name) not in found]
    return [_page(source, found[source]) for source in sources]
