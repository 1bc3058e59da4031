"""Which states a task sets against stress."""

from stressbench.datasets.schema import STATES

_EVERYDAY = frozenset(STATES) - {"stress", "relax", "vigorous_activity"}

NEGATIVE_STATES = {
    "everyday": _EVERYDAY,
    "seated": frozenset({"rest", "recovery", "amusement", "work"}),
    "no-recovery": _EVERYDAY - {"recovery"},
    "relax": frozenset({"relax"}),
}
