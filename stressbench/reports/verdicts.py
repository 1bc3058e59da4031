"""Rankings in words: every verdict, footnote and table that people read is made here."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from stressbench.common.wording import (
    SIMULATED,
    UNENFORCED,
    count,
    estimate_text,
    interval,
    percent,
)
from stressbench.leaderboards import coverage
from stressbench.leaderboards.ranking import HEADLINE, Ranking
from stressbench.leaderboards.results.result import CLASSES, Result
from stressbench.leaderboards.results.storage import FORMAT_VERSION
from stressbench.leaderboards.stats import metrics, resampling
from stressbench.leaderboards.stats.metrics import TITLES
from stressbench.leaderboards.stats.pairs import ALPHA, Pairs, Verdict
from stressbench.leaderboards.stats.resampling import Estimate
from stressbench.leaderboards.suites.suite import Suite

RULE = (
    f"Two methods differ if their p-value is under {ALPHA} after Holm's correction, which allows "
    "for how many pairs are compared. Intervals are not corrected, so one may exclude 0 and "
    "still not count as a difference."
)
TIED = f"* cannot be told from the leader on these data. {RULE}"
CLOSE_PAIRS = (
    "Two methods that err on the same people can be compared more exactly. So a small gap can be "
    "sure where a larger one is not."
)
LEGEND = (
    f"{TIED}\nAUROC is the chance that a stress window is rated above a calm one; guessing gives "
    "0.5. 'Answered' is the share of stress / other windows that the model could answer."
)
REPORTED = "As reported in papers. Not comparable: they used other windows, splits and tiers"
EXTERNAL = "These predictions were made elsewhere, so their tier could not be enforced."
BELOW_CHANCE = (
    "Pooled AUROC is well below 0.5. That need not mean an inverted signal: each fold's model "
    "leans away from the subjects that it lacks, which pooling turns into a low score for a model "
    "with no signal. Subject AUROC is free of this."
)
SWAPPED_COLUMNS = (
    "Its AUROC is far under 0.5. Are the probability columns swapped? The second column, or the "
    "only one, must be the probability of stress."
)
_FOLDS_OF_SUBJECTS = ("loso", "pooled-loso", "group-kfold")
_FAR_BELOW_CHANCE, _INVERTED = 0.45, 0.4
_FEW_SUBJECTS = 10
_LARGEST_GAIN = 0.5  # in AUROC, from chance to a perfect score
NEAR_MODEL = 0.02  # the AUROC by which a confound may trail a model, and still rival it
_VERBS = {1: "beats", 0: "cannot be told from", -1: "is worse than"}  # by `Verdict.side`


def verb(verdict: Verdict) -> str:
    """Word a verdict, to stand between the names of two methods."""
    return _VERBS[verdict.side]


def notes(result: Result) -> list[str]:
    """Return what a reader should know of a result before trusting its score."""
    record, auroc = result.record, resampling.estimate(result.jackknife_auroc)
    found = [] if record.enforced else [EXTERNAL]
    scores = [score.value for score in result.jackknife_aurocs.values()]
    is_own = record.code_digest or not record.enforced
    if is_own and np.nanmax([*scores, 0]) < _INVERTED and auroc["value"] is not None:
        found.append(SWAPPED_COLUMNS)
    elif record.board.protocol in _FOLDS_OF_SUBJECTS and auroc["value"] is not None:
        surely_below = auroc["high"] is not None and auroc["high"] < 0.5 - 1e-9
        if auroc["value"] < _FAR_BELOW_CHANCE or surely_below:
            found.append(BELOW_CHANCE)
    return list(dict.fromkeys([*record.warnings, *found, *record.notes]))


def older_scores(result: Result) -> str:
    """Explain why ``result.json`` states other figures than are shown, if it does."""
    record = result.record
    if record.format_version == FORMAT_VERSION:
        return ""
    differing = []
    for name, shown in metrics.estimates(result.jackknife_scores).items():
        if name in record.metrics:
            stated = estimate_text(record.metrics[name].model_dump())
            if stated != estimate_text(shown):
                differing.append(f"{TITLES.get(name, 'Pooled AUROC')} {stated}")
    if not differing:
        return ""
    more = f" and {count(len(differing) - 1, 'other figure')}" if len(differing) > 1 else ""
    return (
        f"result.json states {differing[0]}{more} by the older definitions of format "
        f"{record.format_version}"
    )


def on_grid(results: Sequence[Result]) -> str:
    """Say how many of a board's windows are on its grid, by class."""
    counts = coverage.window_counts(results)
    if not counts:
        return "On the grid: not recorded in results of this format."
    stress, other = (counts[name] for name in CLASSES)
    text = (
        f"On the grid: {percent(stress.share)} of stress and {percent(other.share)} of no-stress "
        "windows"
    )
    if stress.left_off or other.left_off:
        text += f"; {stress.left_off:,} and {other.left_off:,} were left off for lack of beats"
    return f"{text}."


def size_warning(subjects: int) -> str:
    """Return a sentence to append where there are too few subjects to trust an interval."""
    return " With so few subjects the intervals are rough." if subjects < _FEW_SUBJECTS else ""


def seed_spread(row: dict) -> str:
    """Write how many seeds a row has, and the range of their scores."""
    if row["seeds"] == 1:
        return "1"
    return f"{row['seeds']}: {row['worst_seed']:.3f}-{row['best_seed']:.3f}"


def _rank_and_name(row: dict) -> dict[str, str]:
    marks = ", ".join(mark for mark in ("floor", "local") if row.get(mark))
    name = f"{row['model']} ({marks})" if marks else row["model"]
    name += f" (flagged: {row['flags']})" if row["flags"] else ""
    return {
        "Rank": f"{row['rank']}*" if row["tied"] else str(row["rank"]),
        "Model": name if row["enforced"] else f"{name} {UNENFORCED}",
    }


def _signed(found: Estimate) -> str:
    return interval(found["value"], found["low"], found["high"], "+")


def ends(low: float, high: float, sign: str = "") -> str:
    """Write an interval without its value: ``[0.701, 0.783]``."""
    return "n/a" if pd.isna(low) else f"[{low:{sign}.3f}, {high:{sign}.3f}]"


def board_footnote(ranking: Ranking) -> str:
    """Give a board's size, what it leaves out, and a warning where it is small."""
    first = ranking.results[0]
    record, table = first.record, first.predictions[: first.record.windows]
    text = (
        f"{count(record.subjects, 'subject')}, {record.windows:,} windows "
        f"({table['label'].sum():,} of stress), grid {record.grid_fingerprint}."
    )
    if record.board.by_group:
        sizes = table.groupby("held_out")["label"].sum()
        listed = ", ".join(f"{name} {size:,}" for name, size in sizes.items())
        text += f" Every metric is the mean over the held-out groups (stress windows: {listed})."
    return f"{text}{size_warning(record.subjects)} {on_grid(ranking.results)}"


def board_table(ranking: Ranking) -> pd.DataFrame:
    """Return a board's ranking as text."""
    rows = []
    for row in ranking.board_table.to_dict("records"):
        cells = _rank_and_name(row)
        cells["AUROC [95%]"] = interval(row["auroc"], row["auroc_low"], row["auroc_high"])
        if (ranking.board_table["seeds"] > 1).any():
            cells["Seeds"] = seed_spread(row)
        cells |= {TITLES[name]: interval(row[name]) for name in HEADLINE[1:]}
        shares = row["coverage_stress"], row["coverage_no_stress"]
        rows.append(cells | {"Answered": " / ".join(map(percent, shares))})
    return pd.DataFrame(rows)


def _or_datasets(ranking: Ranking) -> str:
    return ", except where they say over datasets" if ranking.enough_datasets else ""


def _these_datasets(ranking: Ranking) -> str:
    return "this dataset" if len(ranking.suite.datasets) == 1 else "these datasets"


def _can_detect(ranking: Ranking) -> str:
    here = ranking.detectable(ranking.over_subjects)
    if not here:
        return ""
    if here > _LARGEST_GAIN:
        return "There are too few people to detect even the gap from chance to a perfect score."
    text = (
        f"Between two typical methods, this ranking can detect a difference of about {here:.3f} "
        f"on {_these_datasets(ranking)}"
    )
    if elsewhere := ranking.detectable(ranking.over_datasets):
        size = "hardly any" if elsewhere > _LARGEST_GAIN else f"{elsewhere:.3f}"
        text += f", and {size} in a new laboratory"
    return f"{text}."


def left_off(ranking: Ranking) -> str:
    """Name the boards of a suite that leave windows off the grid, if any do."""
    boards = []
    for board in ranking.suite.boards:
        shares = coverage.on_grid([ranking.ranked[0].results[board]]).values()
        if any(share is not None and share < 1 for share in shares):
            stress, other = (percent(None if s is None else 1 - s) for s in shares)
            boards.append(
                f"{stress} of stress and {other} of other windows in {ranking.suite.label(board)}"
            )
    if not boards:
        return ""
    return f"Left off the grid for lack of beats: {'; '.join(boards)}."


def suite_footnote(ranking: Ranking) -> str:
    """Give a suite's size, what it can detect, and who and what is left out."""
    people = len(ranking.scores[0].people)
    sentences = [
        f"Mean AUROC over {count(len(ranking.suite.boards), 'board')} and {people} people."
        + size_warning(people),
        "Subject AUROC is the score within a person.",
        f"Intervals are over subjects{_or_datasets(ranking)}.",
        _can_detect(ranking),
        left_off(ranking),
    ]
    rows = ranking.table.to_dict("records")
    if seeded := [f"{row['model']} ({seed_spread(row)})" for row in rows if row["seeds"] > 1]:
        sentences.append(f"Means over seeds (how many: worst-best): {', '.join(seeded)}.")
    if ranking.table["local"].any():
        sentences.append("A local baseline was trained here, because none is published.")
    if ranking.on_other_data:
        names = ", ".join(dict.fromkeys(result.model for result in ranking.on_other_data))
        sentences.append(f"Some results are not ranked, since their data differs: {names}.")
    if ranking.partial:
        names = ", ".join(dict.fromkeys(method.name for method in ranking.partial))
        sentences.append(f"Not ranked, since no one method of that name has every board: {names}.")
    return " ".join(filter(None, sentences))


def title(ranking: Ranking) -> str:
    """Name a suite or a board, and mark it if any of its data is simulated."""
    return ranking.suite.title + (f" ({SIMULATED})" if ranking.simulated else "")


def parts_table(ranking: Ranking) -> pd.DataFrame:
    """Return each method's AUROC on each board, or on each group that the only board holds out."""
    suite, rows = ranking.suite, []
    for method in ranking.ranked:
        if len(suite.boards) > 1:
            parts = {suite.label(b): method.results[b].jackknife_auroc.value for b in suite.boards}
        elif suite.boards[0].by_group:
            groups = method.first.predictions.groupby("held_out")
            parts = {str(n): metrics.resampled_auroc(rows, True).value for n, rows in groups}
        else:
            return pd.DataFrame()
        rows.append([method.name, *map(interval, parts.values())])
    return pd.DataFrame(rows, columns=["Model", *parts])


def reported_table(suite: Suite) -> pd.DataFrame:
    """Return the papers' figures for a suite's datasets, as text."""
    rows = [
        (r.source, r.train, r.test, r.model, r.metric, interval(r.value)) for r in suite.reported
    ]
    return pd.DataFrame(rows, columns=["Paper", "Train", "Test", "Model", "Metric", "Reported"])


def suite_table(ranking: Ranking) -> pd.DataFrame:
    """Return a suite's ranking as text."""
    rows = []
    for index, row in enumerate(ranking.table.to_dict("records")):
        cells = _rank_and_name(row)
        cells["AUROC [95%]"] = interval(row["auroc"], row["low"], row["high"])
        cells[TITLES["subject_auroc"]] = interval(row["subject_auroc"])
        here = elsewhere = ""
        if index != ranking.heart_rate:
            value, low, high = (row[f"minus_heart_rate{end}"] for end in ("", "_low", "_high"))
            here = interval(value, low, high, "+")
            low, high = (row[f"minus_heart_rate_datasets_{end}"] for end in ("low", "high"))
            elsewhere = ends(low, high, "+")
        cells["Minus heart-rate [95%]"] = here
        if ranking.enough_datasets:
            cells["[over datasets]"] = elsewhere
        rows.append(cells)
    return pd.DataFrame(rows)


def beside_ranking(ranking: Ranking) -> dict[str, pd.DataFrame]:
    """Return the tables that follow a suite's ranking, by their titles."""
    by = "board" if len(ranking.suite.boards) > 1 else "what was held out"
    tables = {f"AUROC by {by}": parts_table(ranking), REPORTED: reported_table(ranking.suite)}
    return {title: table for title, table in tables.items() if len(table)}


def _too_few_datasets(ranking: Ranking) -> str:
    if ranking.suite.pools_datasets:
        return "This suite pools its datasets, so nothing can be said about a new laboratory."
    return (
        f"With only {count(len(ranking.suite.datasets), 'test dataset')}, nothing can be said "
        "about a new laboratory."
    )


def _against_heart_rate(ranking: Ranking, pairs: Pairs, floor: int) -> str:
    """Name every method that differs from heart rate."""
    ahead, behind = [], []
    for index, method in enumerate(ranking.ranked):
        if pairs.verdict(index, floor).side > 0 and not method.flags:
            ahead.append(method.name)
        elif pairs.verdict(index, floor).side < 0:
            behind.append(method.name)
    text = "no method beats heart rate alone."
    if ahead:
        text = f"heart rate alone is beaten by {', '.join(ahead)}."
    return f"{text} Worse than it: {', '.join(behind)}." if behind else text


def suite_summary(ranking: Ranking) -> str:
    """Answer a suite's question, with a line for each kind of claim."""
    floor = ranking.heart_rate
    if floor is None:
        return f"{ranking.ranked[0].name} has the highest score. Heart rate alone is not ranked."
    here = _against_heart_rate(ranking, ranking.over_subjects, floor)
    lines = [
        f"On {_these_datasets(ranking)}, {here}",
        f"Within a person, {_against_heart_rate(ranking, ranking.within_person, floor)}",
    ]
    if ranking.enough_datasets:
        finding = _against_heart_rate(ranking, ranking.over_datasets, floor)
        lines.append(f"In a new laboratory, {finding}")
    else:
        lines.append(_too_few_datasets(ranking))
    return "\n".join(lines + noise_warning(ranking, 0))


def _tested(found: Estimate) -> str:
    return f"{ends(found['low'], found['high'], '+')}, corrected p = {found['p_corrected']:.2g}"


def _minus(ranking: Ranking, index: int, other: int, name: str) -> str:
    """Give the difference from another method, with both of its tests."""
    here = ranking.over_subjects.difference(index, other)
    text = f"Minus {name}: {interval(here['value'], sign='+')}; over subjects {_tested(here)}"
    if ranking.enough_datasets:
        text += f"; over datasets {_tested(ranking.over_datasets.difference(index, other))}"
    return f"{text}."


def _standing(ranking: Ranking, pairs: Pairs, index: int) -> str:
    """Say how a method compares with heart rate and with the leader, by one set of tests."""
    floor, findings = ranking.heart_rate, []
    if floor is not None and floor != index:
        findings.append(f"{verb(pairs.verdict(index, floor))} heart rate alone")
    if index == 0:
        others = len(ranking.ranked) - 1
        ahead_of = sum(pairs.verdict(0, other).side > 0 for other in range(1, others + 1))
        if ahead_of == others:
            findings.append("leads every other method")
        else:
            findings.append(f"is clearly ahead of {ahead_of or 'none'} of the {others} others")
    elif floor == 0:
        findings[0] += ", which is the leader"
    else:
        findings.append(f"{verb(pairs.verdict(index, 0))} the leader")
        if (
            floor is not None
            and pairs.verdict(index, floor).side < 0
            and pairs.verdict(index, 0).side == 0
        ):
            findings[-1] = "its gap to the leader is measured too roughly to be sure of"
    return ", and ".join(findings)


def _is_unproven_loss(pairs: Pairs, index: int, other: int) -> bool:
    high = pairs.difference(index, other)["high"]
    return high is not None and high < 0 and pairs.verdict(index, other).side == 0


def evidence(ranking: Ranking, index: int) -> list[str]:
    """Give the figures behind one method's conclusions."""
    row, floor = ranking.table.iloc[index].to_dict(), ranking.heart_rate
    first = (
        f"{row['model']} ranks {row['rank']} of {len(ranking.ranked)}, with AUROC "
        f"{interval(row['auroc'], row['low'], row['high'])} over subjects"
    )
    if ranking.enough_datasets:
        first += f", or {ends(row['datasets_low'], row['datasets_high'])} over datasets"
    lines = [f"{first}."]
    within = f"Subject AUROC: {interval(row['subject_auroc'])}"
    if floor is not None and floor != index:
        name = "the leader, heart-rate" if floor == 0 else "heart-rate"
        lines.append(_minus(ranking, index, floor, name))
        if _is_unproven_loss(ranking.over_subjects, index, floor):
            lines.append(
                "It is probably behind heart rate: the interval over subjects is wholly below 0. "
                "But with so many pairs compared, that is not proof."
            )
        found = ranking.within_person.difference(index, floor)
        within += f"; minus heart-rate {_signed(found)}, corrected p = {found['p_corrected']:.2g}"
    if index == 0:
        lines.append("It is the leader.")
    elif floor != 0:
        lines.append(_minus(ranking, index, 0, f"the leader, {ranking.ranked[0].name}"))
    return [*lines, f"{within}."]


def noise_warning(ranking: Ranking, index: int) -> list[str]:
    """Warn if noise alone surely predicts the label, and scores about as high as one method."""
    rows = ranking.table.to_dict("records")
    for method, row in zip(ranking.ranked, rows, strict=True):
        is_close = row["auroc"] >= rows[index]["auroc"] - NEAR_MODEL
        if method.floor == "artefacts" and (row["low"] or 0) > 0.5 and is_close:
            return [
                f"Warning: the noise in the ECG alone (artefacts) scores {row['auroc']:.3f} here. "
                "That is a confound: a model may be detecting movement rather than stress."
            ]
    return []


def conclusions(ranking: Ranking, index: int) -> list[str]:
    """Say what can be claimed for one method, and which interval each claim rests on."""
    name, floor = ranking.ranked[index].name, ranking.heart_rate
    if warnings := ranking.ranked[index].warnings:
        return [f"{name} is flagged {warning}" for warning in warnings]
    if len(ranking.ranked) == 1:
        return [f"Conclusion: there is no other method to compare {name} with."]
    here = _standing(ranking, ranking.over_subjects, index)
    lines = [f"Conclusion: on {_these_datasets(ranking)} (over subjects), {name} {here}."]
    if floor is not None and floor != index:
        within = verb(ranking.within_person.verdict(index, floor))
        lines.append(f"Within a person (over subjects), it {within} heart rate alone.")
    if ranking.enough_datasets:
        elsewhere = _standing(ranking, ranking.over_datasets, index)
        lines.append(f"In a new laboratory (over datasets), it {elsewhere}.")
    else:
        lines.append(_too_few_datasets(ranking))
    return lines


def verdict(ranking: Ranking, index: int) -> str:
    """Say where one method stands, and what follows from that."""
    if ranking.ranked[index].flags:
        return "\n".join(conclusions(ranking, index))
    lines = [
        *evidence(ranking, index),
        *conclusions(ranking, index),
        *noise_warning(ranking, index),
    ]
    if ranking.simulated:
        lines.append(f"{SIMULATED}.")
    return "\n".join(lines)


def evaluation(ranking: Ranking, index: int) -> str:
    """Say where a model that was trained beforehand stands. Heart rate is set against guessing."""
    method, people = ranking.ranked[index], len(ranking.scores[index].people)
    wanted = "chance" if method.first.model == "heart-rate" else "heart-rate"
    floor = [result.model for result in ranking.results].index(wanted)

    def against(pairs: Pairs) -> str | None:
        found = pairs.verdict(index, floor)
        if found.difference["low"] is None:
            return None
        return (
            f"{verb(found)} {'guessing' if wanted == 'chance' else 'heart rate alone'} (difference "
            f"{_signed(found.difference)}, corrected p = {found.difference['p_corrected']:.2g})"
        )

    auroc = estimate_text(resampling.estimate(ranking.scores[index]))
    lines = [
        f"{method.first.model} has AUROC {auroc} on {count(people, 'subject')} of "
        f"'{ranking.board.test[0]}'."
    ]
    if pooled := against(ranking.over_subjects):
        lines.append(f"Conclusion: on this dataset, it {pooled}.{size_warning(people)}")
    else:
        lines.append(f"Conclusion: there are too few subjects to compare it with {wanted}.")
    if within := against(ranking.within_person):
        lines.append(f"Within a person, it {within}.")
    return "\n".join([*lines, f"{SIMULATED}."] if ranking.simulated else lines)


def differences_table(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows of ``compare`` as text."""
    rows = []
    for row in table.to_dict("records"):
        cells = {"First": row["first"], "Second": row["second"]}
        cells["Difference [95%]"] = interval(row["difference"], row["low"], row["high"], "+")
        cells |= {"p": _p(row["p"]), "p_corrected": _p(row["p_corrected"])}
        cells["Differ"] = "yes" if row["p_corrected"] < ALPHA else "cannot tell"
        if pd.notna(row.get("datasets_low")):
            cells["[over datasets]"] = ends(row["datasets_low"], row["datasets_high"], "+")
        rows.append(cells)
    return pd.DataFrame(rows)


def _p(value: float) -> str:
    return "n/a" if pd.isna(value) else f"{value:.2g}"


def suite_pairs_footnote(ranking: Ranking) -> str:
    """Say what the differences on a suite rest on."""
    boards, people = count(len(ranking.suite.boards), "board"), len(ranking.scores[0].people)
    return (
        f"Means over {boards} and {people} people.{size_warning(people)} Intervals are paired and "
        f"over subjects{_or_datasets(ranking)}. The pairs are those of all "
        f"{len(ranking.ranked)} ranked methods."
    )
