"""Training methods on boards: every fold under every seed."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from copy import copy
from typing import Any

import numpy as np
import pandas as pd

from stressbench.bench import controls, provenance
from stressbench.bench.data.board_data import BoardData
from stressbench.bench.folds import FoldTask
from stressbench.bench.inputs.building import Inputs, build_inputs
from stressbench.bench.inputs.unlabelled import UnlabelledCrops
from stressbench.bench.jobs import Job, Trained
from stressbench.bench.methods import Method
from stressbench.bench.pretraining import cached_work
from stressbench.common import cache
from stressbench.common.errors import StressbenchError, UnsupportedError
from stressbench.common.hashing import digest
from stressbench.common.progress import log
from stressbench.execution.workers import Workers
from stressbench.leaderboards.results.checks import Checks
from stressbench.leaderboards.results.result import Result
from stressbench.models.deep import gpus
from stressbench.protocols.splits import people

Finished = tuple[Job, Trained | StressbenchError]
_AUDITED_FOLDS = 3  # the largest; adapting to the test rows is a trait of a model, not of a fold


class Runner:
    """Holds what the jobs of one run share: the workers, the first seed and the inputs.

    Users' models are audited and get ``controls``; with ``audit_all``, ours do too.
    """

    def __init__(
        self,
        workers: Workers,
        seed: int = 0,
        device: str = "auto",
        audit_all: bool = False,
        controls: bool = True,
    ) -> None:
        self.workers, self.seed, self.device, self.audit_all = workers, seed, device, audit_all
        self.controls, workers.device = controls, device
        self.warns, self._warned = True, set[str]()  # of unusable windows and faulty signals
        self._unlabelled: dict[tuple, UnlabelledCrops] = {}
        self._inputs: dict[tuple, Inputs | StressbenchError] = {}

    def inputs(self, board_data: BoardData, method: Method) -> Inputs:
        """Return a method's inputs, built once for each grid and featurizer."""
        key = (board_data.grid, digest(method.featurizer))
        if key not in self._inputs:
            try:
                self._inputs[key] = build_inputs(board_data, method.featurizer, self.workers)
            except StressbenchError as error:
                self._inputs[key] = error
        found = self._inputs[key]
        if isinstance(found, StressbenchError):
            raise found
        return found.only(method.pipeline.model.columns)

    def unlabelled(self, board_data: BoardData, method: Method) -> UnlabelledCrops | None:
        """Return what a method's folds draw on for pretraining, if they pretrain."""
        model = method.pipeline.model
        if model.pretrain is None:
            return None
        key = (board_data.grid, board_data.board.test, method)
        if key not in self._unlabelled:
            self._unlabelled[key] = UnlabelledCrops.of(
                board_data, method.featurizer, model.pretrain_data or (), self.workers
            )
        return self._unlabelled[key]

    def with_seed(self, seed: int) -> "Runner":
        """Return a runner that shares this one's workers and inputs."""
        other = copy(self)
        other.seed = seed
        return other

    def is_cached(self, job: Job) -> bool:
        """Tell whether every fold of a job has been trained before."""
        try:
            tasks = self.tasks(job.data, job.method)
        except StressbenchError:
            return False
        return all(cache.is_current(task.predictions.path()) for task in tasks)

    def forget(self) -> None:
        """Release the inputs held so far."""
        self._inputs.clear()
        self._unlabelled.clear()

    def seeds(self, method: Method) -> list[int]:
        """Return the seeds that a method trains under."""
        return [(self.seed + number) % 2**31 for number in range(method.seeds)]

    def _is_checked(self, method: Method) -> bool:
        return method.pipeline.has_users_code or self.audit_all

    def _warn_once(self, inputs: Inputs) -> None:
        for text in inputs.warnings() if self.warns else ():
            if text not in self._warned:
                self._warned.add(text)
                log.warning("%s", text)

    def tasks(self, board_data: BoardData, method: Method) -> list[FoldTask]:
        """Return a task for each fold of the first seed, then of the next."""
        inputs, windows = self.inputs(board_data, method), board_data.windows
        inputs.require_usable(board_data.board.data)
        self._warn_once(inputs)
        labels, subjects = windows["label"].to_numpy(), people(windows).astype(np.int32)
        domains = pd.factorize(windows["dataset"], sort=True)[0].astype(np.int32)
        transductive, pipeline = board_data.tier.uses_test_windows, method.pipeline
        sizes = [-inputs.usable[fold.test].sum() for fold in board_data.folds]
        audited = set(np.argsort(sizes, kind="stable")[:_AUDITED_FOLDS].tolist())
        if transductive or not self._is_checked(method):
            audited = set()
        pool = self.unlabelled(board_data, method)
        unlabelled = [pool.of_fold(board_data, fold) if pool else None for fold in board_data.folds]
        tasks = []
        for seed in self.seeds(method):
            for number, fold in enumerate(board_data.folds):
                known = np.r_[fold.train, fold.validation]
                # In a leaking protocol the inner splits leak alike: each window is its own subject.
                groups = np.arange(len(known)) if fold.leaking else subjects[known]
                task = FoldTask(
                    pipeline=pipeline,
                    inputs=inputs,
                    fold=fold,
                    labels=labels[known],
                    subjects=groups,
                    domains=domains[known],
                    test_subjects=subjects[fold.test] if transductive else None,
                    audited=number in audited,
                    seed=seed,
                    device=self.device,
                    unlabelled=unlabelled[number],
                )
                tasks.append(task)
        return tasks

    def train(self, jobs: Sequence[Job]) -> Iterator[Finished]:
        """Yield each job with its outcome, as soon as that is known. All share the workers."""
        groups: dict[tuple[bool, str], list[Job]] = defaultdict(list)
        # The largest folds go first, so that no worker is left with one at the end.
        for job in sorted(jobs, key=lambda job: -len(job.data.folds[0].train)):
            groups[job.method.pipeline.is_network, job.method.pipeline.family].append(job)
        for (is_network, family), chosen in sorted(groups.items()):
            with self.workers.at_most(gpus.most_processes(self.device) if is_network else None):
                for job, outcome in self._train(chosen, family):
                    if isinstance(outcome, StressbenchError):
                        self.workers.cache_use.discard(job.method.owners)
                    yield job, outcome

    def results(self, pairs: Sequence[tuple[BoardData, Method]]) -> list[Result]:
        """Return the result of each method on its board, in order, or raise the first failure."""
        jobs, results = [Job(*pair) for pair in pairs], []
        outcomes = dict(self.train(jobs))
        for job in jobs:
            if isinstance(outcome := outcomes[job], StressbenchError):
                raise outcome
            results.append(outcome.result)
        return results

    def _train(self, jobs: list[Job], family: str) -> Iterator[Finished]:
        """Train all folds. A user's method is held back until its controls have run."""
        tasks: dict[Job, list[FoldTask]] = {}
        for job in jobs:
            try:
                tasks[job] = self.tasks(job.data, job.method)
            except StressbenchError as error:
                yield job, error
        held: dict[Method, list[Trained]] = defaultdict(list)
        for job, outcome in self._train_folds(tasks, family):
            method = job.method
            is_plain = not (self._is_checked(method) or method.plugins or method.brings_data)
            if isinstance(outcome, Trained) and not is_plain:
                held[method].append(outcome)
            else:
                yield job, outcome
        for method, trained in held.items():
            try:
                self._check(method, sorted(trained, key=lambda one: jobs.index(one.job)))
            except StressbenchError as error:
                yield from ((one.job, error) for one in trained)
            else:
                yield from ((one.job, one) for one in trained)

    def _train_folds(self, tasks: dict[Job, list[FoldTask]], family: str) -> Iterator[Finished]:
        cache_use = self.workers.cache_use
        unfinished: dict[Job, list[Any]] = {}  # each fold's output, or None
        waiting: list[tuple[Job, int, FoldTask]] = []
        for job, own in tasks.items():
            folds = [cache_use.load(task.predictions, "fold", job.method.name) for task in own]
            for number, task in enumerate(own):
                cache_use.until_done(task.checkpoint, ".pt")
                if folds[number] is None:
                    waiting.append((job, number, task))
                    if task.unlabelled:  # only so that the run can say so
                        work = cached_work(task.pipeline, task.unlabelled, task.seed, task.device)
                        cache_use.load(work, "fold", "pretraining")
            if all(folds):
                yield job, _finish(job, own, folds)
            else:
                unfinished[job] = folds
        # A control's fold goes first, when no other has yet seen its test people.
        checked = {
            job.method for job in unfinished if self.controls and self._is_checked(job.method)
        }
        first = {
            controls.choose({j: tasks[j] for j in tasks if j.method is m}).task for m in checked
        }
        waiting.sort(key=lambda item: item[2] not in first)
        names = list(dict.fromkeys(job.method.name for job in unfinished))
        who = listed if len(listed := ", ".join(names)) <= 50 else f"{len(names)} models"

        def wanted(position: int) -> bool:
            return waiting[position][0] in unfinished  # unless its job has failed

        for position, output in self.workers.map(
            [task for _, _, task in waiting], f"Training {who}", family, wanted
        ):
            job, number, task = waiting[position]
            if job not in unfinished:
                continue
            if isinstance(output, StressbenchError):
                for other in list(filter(job.stops, unfinished)):
                    del unfinished[other]
                if task.output_folder and task.output_folder.is_dir():
                    log.info("What the failed fold wrote is in %s", task.output_folder)
                yield job, output
                continue
            unfinished[job][number] = output
            if all(unfinished[job]):
                yield job, _finish(job, tasks[job], unfinished.pop(job))

    def _check(self, method: Method, trained: list[Trained]) -> None:
        """Run a method's controls, and give each of its jobs the method's files and checks."""
        fits = [reads for one in trained for reads in one.reads()]
        found: dict[str, Any] = {
            "controls": "not run" if self._is_checked(method) else "not needed"
        }
        if self.controls and self._is_checked(method):
            found, reads = controls.run(trained, self.workers)
            repeats = Checks.model_validate(found).repeats
            found["passed_on"] = provenance.passed_on(fits, reads, method.since, repeats)
            fits += reads
        extractions = [reads for one in trained for reads in one.inputs.reads]
        tested = {name for one in trained for name in one.job.data.board.test}
        files, brought = provenance.describe(method, tested, fits, extractions)
        if (pool := self.unlabelled(trained[0].job.data, method)) and pool.record:
            names = ", ".join(seen.name for seen in pool.record.seen.datasets)
            files[f"{names[:150]} (for pretraining)"] = pool.record.seen.fingerprint
        for one in trained:
            one.files, one.checks = files, Checks.model_validate(found | brought)


def _finish(job: Job, tasks: list[FoldTask], folds: list[Any]) -> Trained | StressbenchError:
    trained = Trained(job, tasks, folds)
    if np.isnan(trained.probability).all():
        return UnsupportedError(
            "It could answer no test window: either they hold no usable heartbeat, or the usable "
            "training windows are of one class. See 'stressbench inspect'."
        )
    try:
        provenance.refuse_loaded(trained.reads(), job.data)
    except StressbenchError as error:
        return error
    return trained
