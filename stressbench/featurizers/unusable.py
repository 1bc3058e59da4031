"""Why a window can be unusable, in words that follow a number of windows."""

from collections.abc import Mapping

SLOWEST, FASTEST = 40, 220  # beats a minute
FEW_BEATS = "with too few beats that can be trusted"
TOO_SLOW = f"with a heart rate under {SLOWEST}"
TOO_FAST = f"with a heart rate over {FASTEST}"
NO_FEATURES = "for which every feature came out as NaN"
NO_BASELINE = "of people whose rest is unusable for calibration"
_REMEDIES = {
    FEW_BEATS: "Plot the signal with 'stressbench inspect'.",
    TOO_SLOW: "Check the sampling rate and the unit.",
    TOO_FAST: "Check the sampling rate and the unit.",
    NO_FEATURES: "Check what the featurizer or encoder returns.",
    NO_BASELINE: "Plot the signal with 'stressbench inspect'.",
}


def explain(reasons: Mapping[str, int]) -> str:
    """Write the number of windows that have each reason, and then what to do."""
    found = {reason: reasons[reason] for reason in _REMEDIES if reasons.get(reason)}
    counts = "; ".join(f"{number:,} {reason}" for reason, number in found.items())
    return " ".join([f"{counts}.", *dict.fromkeys(_REMEDIES[reason] for reason in found)])
