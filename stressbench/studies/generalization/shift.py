"""What shifts? Each feature's change under stress, and what sets the datasets apart without it."""

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from stressbench.bench.data.board_data import BoardData
from stressbench.bench.methods import make_method
from stressbench.common.wording import estimate_text, interval
from stressbench.leaderboards.stats import changes, resampling
from stressbench.leaderboards.stats.metrics import subject_mean
from stressbench.leaderboards.stats.resampling import Estimate, Resampled
from stressbench.protocols import splits
from stressbench.reports.diagnostics.confounds import is_still
from stressbench.reports.document import Report
from stressbench.studies.context import Study
from stressbench.studies.generalization import drawing
from stressbench.studies.generalization.training import cells

METHOD = (
    "An effect is a person's mean under stress minus their mean without it, averaged over "
    "people, in standard deviations of the dataset's windows. Physical activity is left out. A "
    "feature is reversed if it surely rises in one dataset and surely falls in another, at a "
    "false discovery rate of 5% over the features. docs/features.md defines each feature."
)
_DRAWN, _NAMED = 18, 6  # features in a figure, and in a sentence


def _effects(values: pd.DataFrame, windows: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for dataset, own in windows.groupby("dataset"):
        part = values.loc[own.index]
        for feature, found in changes.within_person(
            part / part.std().where(part.std() > 0), own
        ).items():
            rows.append(
                {"feature": feature, "dataset": dataset, **cells(found, "effect"), "p": found["p"]}
            )
    table = pd.DataFrame(rows).astype(dict.fromkeys(("effect", "low", "high"), float))
    effect, p = (table.pivot(index="feature", columns="dataset", values=v) for v in ("effect", "p"))
    by_feature = table.groupby("feature")
    opposite = (by_feature["low"].transform("max") > 0) & (by_feature["high"].transform("min") < 0)
    surely = table["feature"].map(changes.reversals(effect, p))
    return table.assign(reversed=surely, reversed_uncorrected=opposite)


def _reversals(report: Report, table: pd.DataFrame) -> None:
    effects = table.groupby("feature", sort=False)["effect"]
    opposed = np.minimum(effects.max(), -effects.min()).sort_values(ascending=False)
    turned = [
        name for name in opposed.index if name in set(table.loc[table["reversed"], "feature"])
    ]
    report.summarise(
        f"Of {len(opposed)} features, {len(turned) or 'none'} can be shown to rise under stress in "
        "one dataset and to fall in another."
    )
    if turned:
        rows = table[table["feature"] == turned[0]].dropna(subset="effect").sort_values("effect")
        down, up = (
            f"{row['dataset']} ({interval(row['effect'], row['low'], row['high'], '+', digits=2)} "
            "SD)"
            for row in (rows.iloc[0], rows.iloc[-1])
        )
        more = ", and more" if len(turned) > _NAMED else ""
        report.finding(
            f"Reversal of sign between datasets in {len(turned)} of {len(opposed)} features: "
            f"{', '.join(turned[:_NAMED])}{more}. Under stress, {turned[0]} falls in {down} and "
            f"rises in {up}. A model that learns such a feature in one is misled in the other."
        )
    else:
        hints = table.loc[table["reversed_uncorrected"], "feature"].nunique()
        reach = (table["high"] - table["low"]).median() / 2
        report.finding(
            f"No reversal of sign is shown in any of the {len(opposed)} features"
            + (f", though {hints} hint at one" if hints else "")
            + f". Effects under about {2 * reach:.1f} SD could be missed with these people."
        )
    if hinted := sorted(set(table.loc[table["reversed_uncorrected"], "feature"]) - set(turned)):
        report.text(
            "These features also have intervals on both sides of 0, but among so many features "
            f"that can happen by chance: {', '.join(hinted)}."
        )
    strongest = effects.mean().abs().sort_values(ascending=False).index
    drawn = list(dict.fromkeys([*strongest[:4], *turned, *strongest]))[:_DRAWN]
    caption = (
        "The change under stress in the strongest and the reversed features. A dot marks a 95% "
        "interval that excludes 0, without correction. shift.csv has every feature, with its "
        "intervals."
    )
    report.figure(drawing.shifts(table, drawn), caption, "figures/shift")


def _recognition(values: pd.DataFrame, windows: pd.DataFrame) -> Estimate:
    """Guess each window's dataset in five folds of subjects; return the balanced accuracy."""
    from sklearn.impute import SimpleImputer
    from sklearn.linear_model import LogisticRegression
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import StandardScaler

    datasets, person = windows["dataset"].to_numpy(object), splits.people(windows)
    part, right = person % splits.GROUP_FOLDS, np.zeros(len(windows))
    for number in np.unique(part):
        classifier = LogisticRegression(C=0.1, max_iter=2000, class_weight="balanced")
        imputer = SimpleImputer(strategy="median", keep_empty_features=True)
        model, test = make_pipeline(imputer, StandardScaler(), classifier), part == number
        with threadpool_limits(1):
            model.fit(values[~test], datasets[~test])
        right[test] = model.predict(values[test]) == datasets[test]
    by_person = pd.Series(right).groupby([datasets, windows["subject"].to_numpy(object)]).mean()
    recalls = []
    for _, own in by_person.groupby(level=0):
        scores = subject_mean(own.to_numpy(), resampling.leave_one_out(len(own)))
        recalls.append(Resampled.of([scores], tuple(own.index)))
    return resampling.estimate(resampling.mean_of(recalls))


def _separation(values: pd.DataFrame, windows: pd.DataFrame) -> pd.Series:
    """Return how much of the variance in people's ranks on each feature their dataset explains."""
    ranks = values.groupby([windows["dataset"], windows["subject"]]).median().rank()
    explained = ranks.groupby(level=0).transform("mean").where(ranks.notna()).var() / ranks.var()
    return explained.dropna().sort_values(ascending=False)


def _datasets_apart(report: Report, values: pd.DataFrame, windows: pd.DataFrame) -> None:
    sizes = windows.groupby("dataset")["subject"].nunique()
    if len(sizes) < 2 or sizes.min() < 2:
        report.skip("Telling the datasets apart", "Each needs two or more people without stress.")
        return
    found, chance = _recognition(values, windows), 1 / len(sizes)
    shares = _separation(values, windows)
    report.data("datasets", shares.rename_axis("feature").reset_index(name="variance_explained"))
    score = f"{estimate_text(found, 2)}, where chance is {chance:.2f}"
    if found["low"] is not None and found["low"] > chance:
        report.finding(
            "The datasets differ even without stress. A new person's dataset is recognised with a "
            f"balanced accuracy of {score}. They differ most in {', '.join(shares.index[:3])}."
        )
    else:
        report.finding(
            "Without stress, these people do not show whether the datasets can be told apart: "
            f"the balanced accuracy is {score}."
        )
    caption = "The features that differ most between datasets without stress."
    report.figure(
        drawing.bars(shares[:10], "Share of the variance between people that the dataset explains"),
        caption,
        "figures/datasets",
    )


def answer(study: Study, data: BoardData, features: str) -> None:
    """Write the section."""
    inputs = study.runner.inputs(data, make_method(f"logistic,features={features}"))
    kept = is_still(data.windows) & inputs.usable
    values, windows = pd.DataFrame(inputs.values, columns=inputs.columns)[kept], data.windows[kept]
    table = _effects(values, windows)
    study.report.data("shift", table)
    if table["effect"].notna().groupby(table["dataset"]).any().sum() < 2:
        study.report.skip(
            "The change under stress", "It needs people with both classes in two datasets."
        )
    else:
        _reversals(study.report, table)
    calm = windows["label"] == 0
    _datasets_apart(study.report, values[calm], windows[calm])
