"""The access tiers: what a model may know of a test subject."""

from dataclasses import dataclass

from stressbench.common.errors import unknown


@dataclass(frozen=True)
class Tier:
    """``in_methods`` describes it for a paper.

    With ``uses_rest``, inputs may be scaled by the start of the subject's first rest. With
    ``uses_test_windows``, a model sees all of the subject's windows together, without labels.
    """

    name: str
    in_methods: str
    uses_rest: bool = False
    uses_test_windows: bool = False

    @property
    def flags(self) -> list[str]:
        """What a command needs to choose it."""
        return [] if self == STRICT else ["--access", self.name]


STRICT = Tier(
    "strict",
    "stressbench gave no model anything of a test subject for training, scaling, tuning or the "
    "threshold",
)
CALIBRATED = Tier(
    "calibrated",
    "Of a test subject, a model could use only the start of the first rest (five minutes, or half "
    "of that rest if that is shorter), which was not scored",
    uses_rest=True,
)
TRANSDUCTIVE = Tier(
    "transductive",
    "A model could use the test subjects' windows, but not their labels",
    uses_test_windows=True,
)
TIERS = {tier.name: tier for tier in (STRICT, CALIBRATED, TRANSDUCTIVE)}  # the strictest first


def tier_named(access: str) -> Tier:
    """Return the tier that a user names."""
    if access not in TIERS:
        raise unknown("access tier", access, TIERS)
    return TIERS[access]
