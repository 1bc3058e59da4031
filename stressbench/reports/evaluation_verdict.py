"""What ``evaluate`` concludes about a trained model, against heart rate alone."""

from stressbench.common.wording import SIMULATED, count, estimate_text, interval
from stressbench.leaderboards.results.result import Result
from stressbench.leaderboards.stats.pairs import Pairs
from stressbench.leaderboards.stats.resampling import estimate
from stressbench.reports.verdicts import size_warning

_STANDING = {1: "beats", 0: "cannot be told from", -1: "is worse than"}  # by `Pairs.side`


def _against(results: list[Result], floor: int, metric: str) -> str | None:
    """Compare the first result with a floor, or return None if the data allows no test."""
    pairs = Pairs.over_subjects([result.jackknife_aurocs[metric] for result in results])
    found = pairs.difference(0, floor)
    if found["low"] is None:
        return None
    name = "guessing" if results[floor].model == "chance" else "heart rate alone"
    difference = interval(found["value"], found["low"], found["high"], "+")
    return (
        f"{_STANDING[pairs.verdict(0, floor).side]} {name} (difference {difference}, corrected "
        f"p = {found['p_corrected']:.2g})"
    )


def verdict(result: Result, floors: list[Result]) -> str:
    """Say where a model stands. Heart rate itself is compared with guessing."""
    results, record = [result, *floors], result.record
    wanted = "chance" if result.model == "heart-rate" else "heart-rate"
    floor = [one.model for one in results].index(wanted)
    lines = [
        f"{result.model} has AUROC {estimate_text(estimate(result.jackknife_auroc))} on "
        f"{count(record.subjects, 'subject')} of '{record.board.test[0]}'."
    ]
    if pooled := _against(results, floor, "auroc"):
        lines.append(f"Conclusion: on this dataset, it {pooled}.{size_warning(record.subjects)}")
    else:
        lines.append(f"Conclusion: there are too few subjects to compare it with {wanted}.")
    if within := _against(results, floor, "subject_auroc"):
        lines.append(f"Within a person, it {within}.")
    return "\n".join([*lines, f"{SIMULATED}."] if record.simulated else lines)
