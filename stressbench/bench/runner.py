"""Training methods on boards: every fold under every seed."""

import shutil
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from stressbench.bench import scoring
from stressbench.bench.data.board_data import BoardData
from stressbench.bench.folds import FoldTask
from stressbench.bench.inputs.building import Inputs, build_inputs
from stressbench.bench.methods import Method
from stressbench.common import cache
from stressbench.common.errors import StressbenchError, UnsupportedError
from stressbench.common.hashing import digest
from stressbench.execution.workers import Workers
from stressbench.leaderboards.results.result import Result
from stressbench.leaderboards.suites.suite import Suite
from stressbench.protocols.splits import people

_AUDITED_FOLDS = 3  # the largest; adapting to the test rows is a trait of a model, not of a fold


@dataclass(frozen=True, eq=False)
class Job:
    """One method on one board. If it fails, the method's other jobs in its ``suite`` stop."""

    data: BoardData
    method: Method
    suite: Suite | None = None

    def stops(self, other: "Job") -> bool:
        """Tell whether the failure of this job makes another one useless."""
        same_suite = self.suite is not None and other.suite is self.suite
        return other is self or (same_suite and other.method is self.method)


@dataclass(eq=False)
class Trained:
    """A finished job. ``folds`` has the output of each fold of the first seed, then of the next."""

    job: Job
    inputs: Inputs
    seeds: list[int]
    folds: list[cache.Arrays]

    @property
    def probability(self) -> np.ndarray:
        """The answer to each test window of each fold in turn. NaN is an abstention."""
        return np.concatenate([fold["probability"] for fold in self.folds])

    def details(self) -> list[dict[str, Any]]:
        """Return what each fold noted about its training."""
        return [cache.unpack(fold["details"]) for fold in self.folds]

    @cached_property
    def result(self) -> Result:
        """Its predictions and scores."""
        files = dict(self.inputs.files)
        for fold in self.folds:
            files |= cache.unpack(fold["files"])
        data, method = self.job.data, self.job.method
        return scoring.of_method(
            data, method, self.inputs, self.seeds, self.probability, self.details(), files
        )


class Runner:
    """Holds what the jobs of one run share: the workers, the first seed and the inputs.

    Users' models are always audited; with ``audit_all``, ours are too.
    """

    def __init__(
        self, workers: Workers, seed: int = 0, device: str = "auto", audit_all: bool = False
    ) -> None:
        self.workers, self.seed, self.device, self.audit_all = workers, seed, device, audit_all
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

    def seeds(self, method: Method) -> list[int]:
        """Return the seeds that a method trains under."""
        return [(self.seed + number) % 2**31 for number in range(method.seeds)]

    def tasks(self, board_data: BoardData, method: Method) -> list[FoldTask]:
        """Return a task for each fold of the first seed, then of the next."""
        inputs, windows = self.inputs(board_data, method), board_data.windows
        if not inputs.usable.any():
            raise UnsupportedError(
                f"No window of '{board_data.board.data}' holds a usable heartbeat. Check the "
                "sampling rate and the channel, and look at it with 'stressbench inspect'."
            )
        labels, subjects = windows["label"].to_numpy(), people(windows).astype(np.int32)
        domains = pd.factorize(windows["dataset"], sort=True)[0].astype(np.int32)
        transductive, pipeline = board_data.tier.uses_test_windows, method.pipeline
        sizes = [-inputs.usable[fold.test].sum() for fold in board_data.folds]
        audited = set(np.argsort(sizes, kind="stable")[:_AUDITED_FOLDS].tolist())
        if transductive or not (pipeline.has_users_code or self.audit_all):
            audited = set()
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
                )
                tasks.append(task)
        return tasks

    def train(self, jobs: Sequence[Job]) -> Iterator[tuple[Job, Trained | StressbenchError]]:
        """Yield each job with its outcome, as soon as that is known. All share the workers."""
        groups: dict[tuple[bool, str], list[Job]] = defaultdict(list)
        # The largest folds go first, so that no worker is left with one at the end.
        for job in sorted(jobs, key=lambda job: -len(job.data.folds[0].train)):
            groups[job.method.pipeline.is_network, job.method.pipeline.family].append(job)
        for (is_network, family), chosen in sorted(groups.items()):
            with self.workers.at_most(self._gpus() if is_network else None):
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

    def _gpus(self) -> int | None:
        """Return the number of GPUs that networks will train on, or None if that sets no limit."""
        # Importing torch takes seconds, so first see whether there can be a GPU at all.
        if not ("torch" in sys.modules or sys.platform == "darwin" or shutil.which("nvidia-smi")):
            return None
        from stressbench.models.deep.devices import most_workers

        return most_workers(self.device)

    def _train(
        self, jobs: list[Job], family: str
    ) -> Iterator[tuple[Job, Trained | StressbenchError]]:
        cache_use = self.workers.cache_use
        unfinished: dict[Job, list[Any]] = {}  # each fold's output, or None
        waiting: list[tuple[Job, int, FoldTask]] = []
        for job in jobs:
            try:
                tasks = self.tasks(job.data, job.method)
            except StressbenchError as error:
                yield job, error
                continue
            folds = [cache_use.load(task.predictions, "fold", job.method.name) for task in tasks]
            for number, task in enumerate(tasks):
                cache_use.until_done(task.checkpoint, ".pt")
                if folds[number] is None:
                    waiting.append((job, number, task))
            if all(folds):
                yield job, self._finish(job, folds)
            else:
                unfinished[job] = folds
        names = list(dict.fromkeys(job.method.name for job in unfinished))
        who = listed if len(listed := ", ".join(names)) <= 50 else f"{len(names)} models"

        def wanted(position: int) -> bool:
            return waiting[position][0] in unfinished  # unless its job has failed

        for position, output in self.workers.map(
            [task for _, _, task in waiting], f"Training {who}", family, wanted
        ):
            job, number, _ = waiting[position]
            if job not in unfinished:
                continue
            if isinstance(output, StressbenchError):
                for other in list(filter(job.stops, unfinished)):
                    del unfinished[other]
                yield job, output
                continue
            unfinished[job][number] = output
            if all(unfinished[job]):
                yield job, self._finish(job, unfinished.pop(job))

    def _finish(self, job: Job, folds: list[Any]) -> Trained | StressbenchError:
        trained = Trained(job, self.inputs(job.data, job.method), self.seeds(job.method), folds)
        if np.isnan(trained.probability).all():
            return UnsupportedError(
                "It could answer no test window: either they hold no usable heartbeat, or the "
                "usable training windows are of one class. See 'stressbench inspect'."
            )
        return trained
