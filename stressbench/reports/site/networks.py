"""Do networks beat HRV? The answer is computed from the rankings, by the one rule."""

from collections.abc import Sequence
from dataclasses import dataclass

from stressbench.common.wording import count, listed
from stressbench.leaderboards import identity
from stressbench.leaderboards.methods import MethodResults
from stressbench.leaderboards.ranking import Ranking
from stressbench.leaderboards.stats import pairs
from stressbench.leaderboards.stats.resampling import Estimate
from stressbench.leaderboards.suites.suite import REFERENCE
from stressbench.reports import rankings
from stressbench.reports.site.method_pages import HRV, input_of


@dataclass(frozen=True)
class Comparison:
    """One network minus the model on HRV, on one suite."""

    ranking: Ranking
    network: MethodResults
    rival: MethodResults
    difference: Estimate
    verdict: str


def _is_network(method: MethodResults) -> bool:
    return any("device" in fold for fold in method.first.record.folds)


def _rival(ranking: Ranking) -> int | None:
    """Find the suite's reference if it is a classical model on HRV, else the default reference.

    It is not the best such model, so that no answer depends on who else is ranked.
    """
    for name in (ranking.suite.reference, REFERENCE):
        for index, method in enumerate(ranking.ranked):
            record = method.first.record
            is_classical = input_of(method) == HRV and not _is_network(method)
            if record.model == name and identity.is_built_in(record) and is_classical:
                return index
    return None


def compare(suites: Sequence[Ranking]) -> list[Comparison]:
    """Set each network that reads the signal itself against its suite's model on HRV."""
    found = []
    for ranking in suites:
        if (rival := _rival(ranking)) is None:
            continue
        for index, method in enumerate(ranking.ranked):
            if _is_network(method) and method.first.record.input != "features":
                difference = ranking.on_these_datasets(index, rival)
                word = rankings.word_for(ranking, index, difference)
                found.append(Comparison(ranking, method, ranking.ranked[rival], difference, word))
    return found


def _named(comparisons: Sequence[Comparison]) -> str:
    names = [f"{one.network.name} on {one.ranking.suite.name}" for one in comparisons]
    return listed(names, rankings.MOST_NAMED)


def answer(comparisons: Sequence[Comparison]) -> str:
    """Answer the question from some comparisons. Flagged networks are not judged."""
    judged = [one for one in comparisons if not one.network.flags]
    if not judged:
        return "Every network here is flagged, so nothing can be concluded."
    better = [one for one in judged if one.verdict == "better"]
    worse = sum(one.verdict == "worse" for one in judged)
    tally = (
        f"Of {count(len(judged), 'comparison')}, the network is better in {len(better)}, worse in "
        f"{worse}, and the result is unclear in {len(judged) - len(better) - worse}."
    )
    if not better:
        return f"No network here is shown to beat HRV features. {tally}"
    text = f"HRV features are beaten by {_named(better)}. {tally}"
    if len(judged) > 1:
        stays = pairs.gains_after_holm([one.difference for one in judged])
        kept = _named([one for one, does in zip(judged, stays, strict=True) if does])
        text += f" After Holm's correction for them all, these gains remain: {kept or 'none'}."
    return text
