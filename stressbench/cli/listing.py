"""What ``stressbench list`` shows."""

from collections.abc import Callable

from stressbench.common.wording import count
from stressbench.datasets import registry
from stressbench.execution.plugins import entry_points
from stressbench.featurizers.catalog import DESCRIPTIONS
from stressbench.leaderboards import official
from stressbench.leaderboards.suites import suite_file
from stressbench.models.catalog import BUILT_IN
from stressbench.protocols.splits import PROTOCOLS
from stressbench.studies.catalog import STUDIES

Rows = list[dict[str, str]]


def _described(about: dict[str, str], group: str | None = None) -> Rows:
    installed = (
        {name: f"from {point.value}" for name, point in entry_points(group).items()}
        if group
        else {}
    )
    return [{"Name": name, "About": text} for name, text in (about | installed).items()]


def _datasets() -> Rows:
    cards = {name: registry.built_in(name)[1] for name in registry.BUILT_IN}
    rows = _described({name: card.title for name, card in cards.items()}, "datasets")
    for row in rows:
        present = row["Name"].startswith("synthetic") or registry.find(row["Name"])
        row["Here"] = "yes" if present else "no"
    return rows


def _boards() -> Rows:
    return [
        {
            "Board": board.id,
            "Grid": "fixed" if (official.packaged() / board.id).is_dir() else "open",
        }
        for board in official.boards()
    ]


LISTS: dict[str, Callable[[], Rows]] = {
    "datasets": _datasets,
    "featurizers": lambda: _described(DESCRIPTIONS, "featurizers"),
    "models": lambda: _described(
        {n: f"{m.about}; extra 'deep'" if m.is_network else m.about for n, m in BUILT_IN.items()},
        "models",
    ),
    "protocols": lambda: _described({name: one.about for name, one in PROTOCOLS.items()}),
    "studies": lambda: _described(STUDIES),
    "suites": lambda: _described(
        {
            s.name: f"{count(len(s.boards), 'board')}: {s.question}"
            for s in map(suite_file.find, suite_file.NAMES)
        }
    ),
    "boards": _boards,
}
