"""The one way to run: plans go in, and each one's results, failures and ranking come out."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from stressbench.bench import provenance
from stressbench.bench.inputs.building import check_input_available
from stressbench.bench.jobs import Job, Trained
from stressbench.bench.methods import Method
from stressbench.bench.plan import BASELINE_SEED, Plan
from stressbench.bench.runner import Runner
from stressbench.common.errors import StressbenchError
from stressbench.common.progress import log
from stressbench.common.wording import count
from stressbench.leaderboards import identity
from stressbench.leaderboards.ranking import Ranking
from stressbench.leaderboards.results import storage
from stressbench.leaderboards.results.result import FOLDS_FOLDER, RESULT_FILE, Metadata, Result


class Failure(NamedTuple):
    """Why a method has no place in a ranking. ``how`` follows its name in a message."""

    error: StressbenchError
    how: str = "failed"


@dataclass(eq=False)
class Outcome:
    """What a plan gave: the jobs that were asked for, its floors and baselines, and failures."""

    plan: Plan
    asked: list[Trained] = field(default_factory=list)
    baselines: list[Trained] = field(default_factory=list)
    failures: dict[Method, Failure] = field(default_factory=dict)

    @property
    def methods(self) -> list[Method]:
        """The plan's methods that have not failed."""
        return [method for method in self.plan.methods if method not in self.failures]

    @property
    def is_ranked(self) -> bool:
        """Whether some method has every board, or the baselines were asked for alone."""
        whole = {trained.job.method for trained in self.asked} - self.failures.keys()
        return bool(whole) or not self.plan.methods

    def rank(self) -> Ranking:
        """Rank its results among the known ones."""
        results = [trained.result for trained in (*self.asked, *self.baselines)]
        return Ranking.of(self.plan.suite, results, self.plan.known, self.plan.fingerprints)


def run_plans(plans: Sequence[Plan], runner: Runner, out: Path | None = None) -> list[Outcome]:
    """Train the methods of all plans together, and then the floors and baselines that they need.

    A method that fails is dropped from that plan, and the others go on. Each result is written
    under ``out`` as soon as it is known, but for the floors of a plain board.
    """
    outcomes = [Outcome(plan) for plan in plans]
    for outcome in outcomes:
        _check_inputs(outcome, runner)
    try:
        _train_asked(outcomes, runner, out)
        _train_baselines(outcomes, runner, out)
    except KeyboardInterrupt:
        for message in failure_messages(outcomes):
            log.error("%s", message)
        raise
    return outcomes


def failure_messages(outcomes: Iterable[Outcome]) -> list[str]:
    """Return a message for each cause of failure, with the methods that met it."""
    names: dict[str, dict[str, None]] = defaultdict(dict)
    for outcome in outcomes:
        for method, failure in outcome.failures.items():
            names[f"{failure.how}: {failure.error}"][method.name] = None
    return [f"{', '.join(who)} {what}" for what, who in names.items()]


def _check_inputs(outcome: Outcome, runner: Runner) -> None:
    """Make every method's inputs, so that one that cannot run fails before anything is trained."""
    plan = outcome.plan
    for method in plan.methods:
        try:
            for data in plan.boards:
                provenance.refuse_stated(method.pipeline.model.pretrained_on or (), data.board.test)
                provenance.refuse_loaded(provenance.load_reads(method), data)
                provenance.refuse_held(method, data)
                check_input_available(method.featurizer, data.cohorts, data.tier)
            for data in plan.boards:
                provenance.refuse_loaded(runner.inputs(data, method).reads, data)
                runner.unlabelled(data, method)
        except StressbenchError as error:
            runner.workers.cache_use.discard(method.owners)
            outcome.failures[method] = Failure(error, f"cannot run on {data.board.data}")
    if outcome.methods and not plan.suite.is_plain_board:
        for message in failure_messages([outcome]):
            log.warning("%s The other models go on.", message)
        names = ", ".join(method.name for method in outcome.methods)
        boards = count(len(plan.boards), "board")
        log.info("Training %s on the %s of '%s'.", names, boards, plan.suite.name)


def _train_asked(outcomes: list[Outcome], runner: Runner, out: Path | None) -> None:
    jobs = {job: outcome for outcome in outcomes for job in outcome.plan.jobs(outcome.methods)}
    done, wrote = {}, dict[str, Path]()
    for job, trained in runner.train(list(jobs)):
        if isinstance(trained, StressbenchError):
            jobs[job].failures[job.method] = Failure(trained)
            continue
        if written := trained.written():
            wrote.setdefault(job.method.name, next(iter(written.values())))
        if out:
            trained.save(job.data.board.result_folder(out, job.method.name))
        done[job] = trained
    for job in filter(done.__contains__, jobs):
        jobs[job].asked.append(done[job])
    for name, first in wrote.items():
        where = f"in '{FOLDS_FOLDER}' beside its result" if out else f"in the cache, as in {first}"
        log.info("What %s wrote in each fold is %s", name, where)


def _train_baselines(outcomes: list[Outcome], runner: Runner, out: Path | None) -> None:
    """Train them, or take them from the cache. One that fails is left out, with a warning."""
    jobs, seeded = dict[Job, Outcome](), runner.with_seed(BASELINE_SEED)
    for outcome in (outcome for outcome in outcomes if outcome.is_ranked):
        own = outcome.plan.baseline_jobs(outcome.methods, runner.seed)
        jobs |= dict.fromkeys(own, outcome)
        if not outcome.plan.suite.is_plain_board:
            _announce(outcome.plan, [job for job in own if not seeded.is_cached(job)])
    done = {}
    for job, trained in seeded.train(list(jobs)):
        if isinstance(trained, StressbenchError):
            where = job.data.board.short_data
            log.warning("The baseline %s is left out. On %s: %s", job.method.name, where, trained)
            continue
        if out and not jobs[job].plan.suite.is_plain_board:
            trained.save(_baseline_folder(trained.result, out))
        done[job] = trained
    for job in filter(done.__contains__, jobs):
        jobs[job].baselines.append(done[job])


def _announce(plan: Plan, jobs: list[Job]) -> None:
    names, labels = defaultdict(list), defaultdict(list)
    for job in jobs:
        names[plan.suite.label(job.data.board)].append(job.method.name)
    for label, models in names.items():
        labels[", ".join(models)].append(label)
    for listed, boards in labels.items():
        log.info(
            "No baselines are published for %s. These will be trained here, once: %s.",
            *("; ".join(boards), listed),
        )


def _baseline_folder(result: Result, out: Path) -> Path:
    """Choose a folder where a baseline replaces no other method of its name."""
    folder = result.board.result_folder(out, result.model)
    with suppress(StressbenchError):
        if not identity.is_baseline(storage.read_json(folder / RESULT_FILE, Metadata)):
            return folder.with_name(f"{result.model}-baseline")
    return folder
