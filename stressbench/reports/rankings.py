"""Rankings as tables of text, with their titles and footnotes."""

from collections.abc import Collection, Sequence

import pandas as pd

from stressbench.common.wording import SIMULATED, UNENFORCED, count, ends, interval, listed, percent
from stressbench.leaderboards.columns import HEADLINE, Row
from stressbench.leaderboards.ranking import Ranking
from stressbench.leaderboards.stats import metrics
from stressbench.leaderboards.stats.metrics import TITLES
from stressbench.leaderboards.stats.pairs import ALPHA
from stressbench.leaderboards.stats.resampling import Estimate
from stressbench.leaderboards.suites.suite import Suite
from stressbench.reports import caveats

AUROC = "AUROC is the chance that a stress window is rated above a calm one; guessing gives 0.5."
PLACES = "After a rank come the places that the method could hold."
RULE = "A difference is shown where its 95% paired interval excludes 0."
ANSWERED = "'Answered' is the share of stress / other windows that a model could answer."
REPORTED = "As reported in papers. Not comparable: they used other windows, splits and tiers"
MOST_NAMED = 5  # in one clause of a sentence
MOST_ROWS = 8  # of a ranking that is shown whole without being asked


def title(ranking: Ranking) -> str:
    """Name a suite or a board, and mark it if any of its data is simulated."""
    return ranking.suite.title + (f" ({SIMULATED})" if ranking.simulated else "")


def main_rows(ranking: Ranking, own: Sequence[int]) -> list[int]:
    """Cut a long ranking to one's ``own`` methods, the floors, the reference and the leader."""
    if len(ranking.ranked) <= MOST_ROWS:
        return list(range(len(ranking.ranked)))
    kept = {*own, ranking.reference, ranking.leader}
    return [index for index, method in enumerate(ranking.ranked) if index in kept or method.floor]


def name_of(ranking: Ranking, index: int) -> str:
    """Name a method, with its role and whatever lowers trust in it."""
    method = ranking.ranked[index]
    marks = {
        "floor": method.floor,
        "reference": index == ranking.reference,
        "local": not ranking.suite.is_plain_board and ranking.is_local(method),
        f"flagged: {' '.join(method.flags)}": method.flags,
    }
    shown = ", ".join(mark for mark, applies in marks.items() if applies)
    name = f"{method.name} ({shown})" if shown else method.name
    return name if method.first.record.enforced else f"{name} {UNENFORCED}"


def places(row: Row) -> str:
    """Write a rank, with the places that the method could hold: ``7 (2-14)``."""
    if row["rank_best"] == row["rank_worst"]:
        return str(row["rank"])
    return f"{row['rank']} ({row['rank_best']}-{row['rank_worst']})"


def seed_spread(row: Row) -> str:
    """Write how many seeds a row has, and the range of their scores."""
    if row["seeds"] == 1:
        return "1"
    return f"{row['seeds']}: {row['worst_seed']:.3f}-{row['best_seed']:.3f}"


def minus_heart_rate(row: Row) -> str:
    """Write a row's difference from heart rate."""
    value, low, high = (row[f"minus_heart_rate{end}"] for end in ("", "_low", "_high"))
    return interval(value, low, high, "+")


def word(verdict: str, is_flagged: bool) -> str:
    """Return what stands beside a difference. For a flagged method, no gain can be judged."""
    return "flagged" if is_flagged and verdict == "unclear" else verdict


def word_for(ranking: Ranking, index: int, difference: Estimate) -> str:
    """Return that word for a ranked method's difference from another."""
    return word(ranking.versus(index, difference), bool(ranking.ranked[index].flags))


def versus_heart_rate(ranking: Ranking) -> list[str]:
    """Return each result's verdict against heart rate on a board."""
    rows = ranking.board_table.to_dict("records")
    words = [word(row["versus_heart_rate"], row["flags"]) for row in rows]
    return ["" if index == ranking.heart_rate else said for index, said in enumerate(words)]


def board_table(ranking: Ranking) -> pd.DataFrame:
    """Return a board's ranking as text."""
    table, rows = ranking.board_table, []
    for index, row in enumerate(table.to_dict("records")):
        cells = {"Rank": places(row), "Model": name_of(ranking, index)}
        cells["AUROC [95%]"] = interval(row["auroc"], row["auroc_low"], row["auroc_high"])
        if (table["seeds"] > 1).any():
            cells["Seeds"] = seed_spread(row)
        cells |= {TITLES[name]: interval(row[name]) for name in HEADLINE[1:]}
        shares = row["coverage_stress"], row["coverage_no_stress"]
        rows.append(cells | {"Answered": " / ".join(map(percent, shares))})
    return pd.DataFrame(rows)


def suite_table(ranking: Ranking) -> pd.DataFrame:
    """Return a suite's ranking as text."""
    rows = []
    for index, row in enumerate(ranking.table.to_dict("records")):
        cells = {"Rank": places(row), "Model": name_of(ranking, index)}
        cells["AUROC [95%]"] = interval(row["auroc"], row["low"], row["high"])
        cells[TITLES["subject_auroc"]] = interval(row["subject_auroc"])
        if ranking.heart_rate is not None:
            is_floor = index == ranking.heart_rate
            cells["Minus heart-rate [95%]"] = "" if is_floor else minus_heart_rate(row)
            cells["Verdict"] = "" if is_floor else word(row["versus_heart_rate"], row["flags"])
        rows.append(cells)
    return pd.DataFrame(rows)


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
        rows.append([method.label, *map(interval, parts.values())])
    return pd.DataFrame(rows, columns=["Model", *parts])


def reported_table(suite: Suite) -> pd.DataFrame:
    """Return the papers' figures for a suite's datasets, as text."""
    rows = [
        (r.source, r.train, r.test, r.model, r.metric, interval(r.value)) for r in suite.reported
    ]
    return pd.DataFrame(rows, columns=["Paper", "Train", "Test", "Model", "Metric", "Reported"])


def beside_ranking(ranking: Ranking) -> dict[str, pd.DataFrame]:
    """Return the tables that follow a suite's ranking, by their titles."""
    by = "board" if len(ranking.suite.boards) > 1 else "what was held out"
    tables = {f"AUROC by {by}": parts_table(ranking), REPORTED: reported_table(ranking.suite)}
    return {title: table for title, table in tables.items() if len(table)}


def size(ranking: Ranking) -> str:
    """Say what a ranking's scores rest on."""
    people = len(ranking.scores[0].people)
    if ranking.suite.is_plain_board:
        first = ranking.results[0]
        stress = first.predictions["label"][: first.record.windows].sum()
        text = (
            f"{count(people, 'subject')}, {first.record.windows:,} windows ({stress:,} of stress)."
        )
    else:
        text = f"Means over {count(len(ranking.suite.boards), 'board')} and {people} people."
    return text + caveats.size_warning(people)


def board_footnote(ranking: Ranking) -> str:
    """Give a board's size, what it leaves out, and a warning where it is small."""
    first = ranking.results[0]
    text = f"{size(ranking)} Its grid is {first.record.grid_fingerprint}."
    if first.board.by_group:
        sizes = first.predictions[: first.record.windows].groupby("held_out")["label"].sum()
        groups = ", ".join(f"{name} {windows:,}" for name, windows in sizes.items())
        text += f" Every metric is the mean over the held-out groups (stress windows: {groups})."
    return f"{text} {caveats.on_grid(ranking.results)}"


def not_ranked(ranking: Ranking) -> str:
    """Name the results that a ranking leaves out, and say why."""
    sentences = []
    if ranking.on_other_data:
        names = ", ".join(dict.fromkeys(result.model for result in ranking.on_other_data))
        sentences.append(f"Some results are not ranked, since their data differs: {names}.")
    if ranking.partial:
        names = ", ".join(dict.fromkeys(method.name for method in ranking.partial))
        sentences.append(f"Not ranked, since no one method of that name has every board: {names}.")
    return " ".join(sentences)


def suite_footnote(ranking: Ranking) -> str:
    """Give a suite's size, and who and what is left out."""
    sentences = [size(ranking), "Subject AUROC is the score within a person."]
    sentences.append(caveats.left_off(ranking))
    rows = ranking.table.to_dict("records")
    if seeded := [f"{row['model']} ({seed_spread(row)})" for row in rows if row["seeds"] > 1]:
        sentences.append(f"Means over seeds (how many: worst-best): {', '.join(seeded)}.")
    if ranking.table["local"].any():
        sentences.append("A local baseline was trained here, because none is published.")
    return " ".join(filter(None, [*sentences, not_ranked(ranking)]))


def differences_table(table: pd.DataFrame, flagged: Collection[str] = ()) -> pd.DataFrame:
    """Return the rows of ``compare`` as text, and mark the names that are ``flagged``."""
    labels = {name: f"{name} (flagged)" for name in flagged}
    rows = []
    for row in table.to_dict("records"):
        cells = {side.title(): labels.get(row[side], row[side]) for side in ("first", "second")}
        cells["Difference [95%]"] = interval(row["difference"], row["low"], row["high"], "+")
        excludes_zero = row["p"] < ALPHA
        cells["Verdict"] = word(row["verdict"], excludes_zero)
        cells["p"] = _p(row["p"])
        if len(table) > 1:
            cells["p_corrected"] = _p(row["p_corrected"])
        if "datasets_low" in table and table["datasets_low"].notna().any():
            cells["[over datasets]"] = ends(row["datasets_low"], row["datasets_high"], "+")
        rows.append(cells)
    return pd.DataFrame(rows)


def _p(value: float) -> str:
    return "n/a" if pd.isna(value) else f"{value:.2g}"


def after_correction(table: pd.DataFrame) -> str:
    """Say which of several differences are still shown after Holm's correction for them all."""
    shown = table[table["verdict"] != "unclear"]
    if len(table) < 2 or shown.empty:
        return ""
    lost = shown[~(shown["p_corrected"] < ALPHA)]
    start = f"After Holm's correction for these {len(table)} comparisons (p_corrected),"
    if lost.empty:
        return f"{start} every difference that is shown remains."
    pairs = [f"{row.first} against {row.second}" for row in lost.itertuples()]
    left = len(shown) - len(lost)
    return f"{start} {left} of {len(shown)} remain. In doubt: {listed(pairs, MOST_NAMED)}."
