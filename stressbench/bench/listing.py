"""What ``stressbench list`` shows."""

from collections.abc import Callable

from stressbench.bench.studies.catalog import STUDIES
from stressbench.common.plugins import entry_points
from stressbench.datasets import registry
from stressbench.featurizers.catalog import DESCRIPTIONS
from stressbench.leaderboards import official
from stressbench.models.catalog import BUILT_IN
from stressbench.protocols.splits import PROTOCOLS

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
    return [
        row
        | {
            "Here": "yes"
            if row["Name"].startswith("synthetic") or registry.find(row["Name"])
            else "no"
        }
        for row in _described({name: card.title for name, card in cards.items()}, "datasets")
    ]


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
        {n: m.about + "; extra 'deep'" * m.is_network for n, m in BUILT_IN.items()}, "models"
    ),
    "protocols": lambda: _described({name: about for name, (_, about) in PROTOCOLS.items()}),
    "studies": lambda: _described(STUDIES),
    "boards": _boards,
}
