"""How models that were trained on clean signals fare under the damage that a wearable does."""

from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field

from stressbench.bench.data.board_data import prepare
from stressbench.common.arguments import as_list
from stressbench.common.errors import StressbenchError, UnsupportedError
from stressbench.common.progress import log
from stressbench.common.wording import listed
from stressbench.datasets import noise
from stressbench.datasets.schema import MAX_RATE, MIN_ECG_RATE
from stressbench.studies.context import Study
from stressbench.studies.robustness import answers, training
from stressbench.studies.robustness.corruptions import JITTER, LOST_BEATS, RATE, Corruption
from stressbench.studies.robustness.training import Tested


def _split(given: Any) -> list:
    """Read a list of levels, which are joined by + where they are typed."""
    if not isinstance(given, str):
        return as_list(given)
    if "," in given:
        raise ValueError("join several levels with +, and write decimals with a point")
    return [part for part in given.split("+") if part.strip().lower() not in ("", "none")]


def _share(value: float) -> float:
    if not 0 < value < 1:
        raise ValueError("give a share between 0 and 1, such as 0.1")
    return value


Level = TypeVar("Level")
Levels = Annotated[list[Level], BeforeValidator(_split), Field(max_length=12)]


class Settings(BaseModel):
    """docs/guides/wearable.md describes each."""

    task: str = "everyday"
    noise: Levels[Annotated[float, Field(ge=-40, le=60)]] = [6.0, 0.0, -6.0, -12.0]
    rate: Levels[Annotated[float, Field(ge=MIN_ECG_RATE, le=MAX_RATE)]] = [125.0, 75.0, 50.0]
    lost: Levels[Annotated[float, AfterValidator(_share)]] = [0.1, 0.25, 0.5]
    jitter: Levels[Annotated[float, Field(gt=0, le=200)]] = [5.0, 20.0, 50.0]


QUICK = {"noise": [0.0, -12.0], "rate": [50.0], "lost": [0.25], "jitter": [20.0]}


def _corruptions(study: Study, settings: Settings) -> list[Corruption]:
    """List every corruption, each kind from its mildest level on."""
    found = []
    if settings.noise and any(cohort.rate for cohort in study.all_cohorts):
        try:
            levels = sorted(set(settings.noise), reverse=True)
            found += [Corruption(k, x, file) for k, file in noise.find().items() for x in levels]
        except UnsupportedError as error:
            log.warning("%s", error)
            study.report.skip("Motion, muscle and wander", error)
    found += [Corruption(RATE, level) for level in sorted(set(settings.rate), reverse=True)]
    found += [Corruption(LOST_BEATS, level) for level in sorted(set(settings.lost))]
    return found + [Corruption(JITTER, level) for level in sorted(set(settings.jitter))]


def _lay_out(study: Study, settings: Settings) -> list[Tested]:
    """Lay out each dataset's clean board, and say which corruptions do not apply to it."""
    corruptions, found = _corruptions(study, settings), []
    for cohort in study.all_cohorts:
        clean = prepare([cohort], None, "group-kfold", settings.task, **study.lengths(30.0, 10.0))
        found.append(Tested(clean, [c for c in corruptions if c.applies_to(cohort.rate)]))
        if too_high := [f"{x:g}" for x in settings.rate if cohort.rate and x >= cohort.rate]:
            title = f"A rate of {listed(too_high)} Hz on {cohort.name}"
            study.report.skip(title, f"Its own rate is {cohort.rate:g} Hz.")
    if beats_only := [cohort.name for cohort in study.all_cohorts if not cohort.rate]:
        title = f"Noise and lower rates on {listed(beats_only)}"
        study.report.skip(title, "They need an ECG, and there are only beat times.")
    if not any(tested.corruptions for tested in found):
        reasons = "".join(f" {title}: {why}" for title, why in study.report.not_run.items())
        raise StressbenchError(f"None of these corruptions applies to these datasets.{reasons}")
    return found


def run(study: Study, settings: Settings) -> None:
    """Train once, test under every corruption, and say where each model breaks."""
    if study.test:
        raise StressbenchError("This study tests within each dataset. Give them all as `dataset`.")
    datasets = training.train(study, _lay_out(study, settings))
    study.report.settings["models"] = ", ".join(method.name for method in study.methods)
    answers.answer(study, datasets)
