"""``stressbench.study``: a study of your models, or a published method, on any suitable data."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stressbench.common.checking import checked
from stressbench.common.errors import StressbenchError, unknown, validating
from stressbench.datasets.registry import expand

if TYPE_CHECKING:
    from stressbench.bench.data.cohorts import DatasetLike
    from stressbench.reports.document import Report

STUDIES = {
    "generalization": "where your models transfer, and why they fail elsewhere",
    "robustness": "how your models fare under noise, lower rates, lost beats and jitter",
    "uendes2026": "stress amid everyday activity: sampling rates, few features, unseen stressors",
    "bahameish2024": "reliable evaluation on small cohorts, and how much leaking adds",
    "benchekroun2023": "from the laboratory to daily life",
    "yaghoubi2025": "ECG with respiration, and an online beat detector",
    "prajod2022": "raw-ECG networks against HRV models, within and across datasets",
}
OF_YOUR_MODELS = ("generalization", "robustness")


@checked
def study(
    name: str,
    dataset: "DatasetLike | Sequence[DatasetLike]" = (),
    *,
    model: Any = (),
    test_dataset: "DatasetLike | None" = None,
    quick: bool = False,
    window: float | None = None,
    step: float | None = None,
    settings: Mapping[str, Any] | None = None,
    seed: int = 0,
    jobs: int = 1,
    scheduler: str | None = None,
    device: str = "auto",
    out: str | Path | None = None,
    controls: bool = True,
    fresh: bool = False,
) -> "Report":
    """Study how models generalize or bear damage, or rerun the method of a published paper.

    Parameters
    ----------
    name : str
        ``"generalization"`` or ``"robustness"``; or a paper: ``"uendes2026"``, ``"bahameish2024"``,
        ``"benchekroun2023"``, ``"yaghoubi2025"`` or ``"prajod2022"``. See docs/studies.
    dataset, test_dataset, seed, jobs, scheduler, device, controls, fresh
        As for ``run``. The first two studies take ``"open"`` by default.
    model : str, Model, classifier, torch module, or a list of them
        As for ``run``. Only the first two studies take models.
    quick : bool
        Cut the budgets. The report then says that it is not the paper's full method.
    window, step : float, optional
        Seconds, in place of the paper's.
    settings : dict, optional
        The study's own settings, which its page lists.
    out : str or Path, optional
        Write the report to ``out/NAME``.

    Returns
    -------
    Report
        Its ``tables`` are pandas tables by title. Its ``not_run`` gives a reason for each analysis
        that the data cannot support.

    Raises
    ------
    StressbenchError
        If an argument or the data is wrong, or a model fails.

    Examples
    --------
    >>> import stressbench
    >>> people = "synthetic-office,subjects=4,scale=0.2"  # simulated, so it needs no data
    >>> stressbench.study("benchekroun2023", people, quick=True).simulated
    True
    """
    from stressbench.bench.data.cohorts import open_cohort
    from stressbench.bench.methods import make_methods
    from stressbench.bench.options import RunOptions
    from stressbench.common.arguments import as_list
    from stressbench.common.files import check_replaceable
    from stressbench.protocols.grid import check_window
    from stressbench.reports.document import MARKER, Report
    from stressbench.studies.context import Study

    name = name.strip().lower().replace("generalisation", "generalization")
    if name not in STUDIES:
        raise unknown("study", name, STUDIES)
    methods = []
    if name in OF_YOUR_MODELS:
        dataset, methods = as_list(dataset) or ["open"], make_methods(model)
    elif as_list(model):
        raise StressbenchError(f"{name} runs its paper's own models. Leave out `model`.")
    if not as_list(dataset):
        raise StressbenchError(
            "No dataset is given. To try a study on simulated people, use "
            "`dataset='synthetic-office'`."
        )
    check_window(30 if window is None else window, 10 if step is None else step)
    recipe = import_module(f"stressbench.studies.{name}")
    for key in set(settings or {}) - set(recipe.Settings.model_fields):
        raise unknown(f"setting of {name}", key, recipe.Settings.model_fields)
    with validating(f"{name}: "):
        chosen = recipe.Settings(**(recipe.QUICK if quick else {}) | dict(settings or {}))
    folder = None if out is None else Path(out).expanduser() / name
    if folder:
        check_replaceable(folder, MARKER)
    with RunOptions(
        seed, fresh=fresh, jobs=jobs, scheduler=scheduler, device=device, controls=controls
    ).start() as runner:
        workers = runner.workers
        cohorts = [open_cohort(source, workers) for source in expand(dataset, test_dataset)]
        test = None if test_dataset is None else open_cohort(test_dataset, workers)
        cards = {cohort.name: cohort.dataset.card for cohort in (*cohorts, test) if cohort}
        overrides = {key: value for key, value in (("window", window), ("step", step)) if value}
        report = Report(
            name,
            recipe.__doc__ or "",
            cards,
            quick,
            chosen.model_dump() | overrides | {"seed": seed},
        )
        recipe.run(Study(cohorts, test, runner, report, window, step, methods), chosen)
    if folder:
        report.save(folder)
    return report
