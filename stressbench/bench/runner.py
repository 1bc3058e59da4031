"""Training methods on boards: every fold under every seed."""

import shutil
import sys
from collections import defaultdict
from collections.abc import Iterator, Sequence
from copy import copy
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
from stressbench.protocols.splits import people

Job = tuple[BoardData, Method]
Outcome = Result | StressbenchError
_AUDITED_FOLDS = 3  # the largest; adapting to the test rows is a trait of a model, not of a fold


class Evaluator:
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

    def with_seed(self, seed: int) -> "Evaluator":
        """Return an evaluator that shares this one's workers and inputs."""
        other = copy(self)
        other.seed = seed
        return other

    def is_cached(self, board_data: BoardData, method: Method) -> bool:
        """Tell whether every fold of a job has been trained before."""
        try:
            tasks = self.tasks(board_data, method)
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
        transductive, pipeline = board_data.board.access == "transductive", method.pipeline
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

    def train(
        self, jobs: Sequence[Job], all_or_none: bool = False
    ) -> Iterator[tuple[int, list[cache.Arrays] | StressbenchError]]:
        """Yield each job's position and its folds' entries, or its failure, as soon as it is known.

        The folds of all jobs share the workers. With ``all_or_none``, a method that fails on one
        board is not trained on the rest.
        """
        # The largest folds go first, so that no worker is left with one at the end.
        order = sorted(range(len(jobs)), key=lambda i: -len(jobs[i][0].folds[0].train))
        groups: dict[tuple[bool, str], dict[int, Job]] = defaultdict(dict)
        for index in order:
            pipeline = jobs[index][1].pipeline
            groups[pipeline.is_network, pipeline.family][index] = jobs[index]
        for (is_network, family), chosen in sorted(groups.items()):
            with self.workers.at_most(self._gpus() if is_network else None):
                yield from self._train(chosen, family, all_or_none)

    def _gpus(self) -> int | None:
        """Return the number of GPUs that networks will train on, or None if that sets no limit."""
        # Importing torch takes seconds, so first see whether there can be a GPU at all.
        if not ("torch" in sys.modules or sys.platform == "darwin" or shutil.which("nvidia-smi")):
            return None
        from stressbench.models.deep.devices import most_workers

        return most_workers(self.device)

    def evaluate(
        self, jobs: Sequence[Job], all_or_none: bool = False
    ) -> Iterator[tuple[int, Outcome]]:
        """Do as ``train``, and score each job."""
        for index, found in self.train(jobs, all_or_none):
            yield (
                index,
                found if isinstance(found, StressbenchError) else self._result(*jobs[index], found),
            )

    def results(self, jobs: Sequence[Job]) -> list[Result]:
        """Return every job's result in order, or raise the first failure."""
        done = dict(self.evaluate(jobs))
        found = []
        for index in range(len(jobs)):
            if isinstance(outcome := done[index], StressbenchError):
                raise outcome
            found.append(outcome)
        return found

    def _train(
        self, jobs: dict[int, Job], family: str, all_or_none: bool
    ) -> Iterator[tuple[int, Any]]:
        cache_use = self.workers.cache_use
        entries: dict[int, list[cache.Arrays | None]] = {}  # of each unfinished job's folds
        waiting: list[tuple[int, int, FoldTask]] = []
        for index, (board_data, method) in jobs.items():
            try:
                tasks = self.tasks(board_data, method)
            except StressbenchError as error:
                cache_use.failed = True
                yield index, error
                continue
            entries[index] = [
                cache_use.load(task.predictions, "fold", method.name) for task in tasks
            ]
            for number, task in enumerate(tasks):
                cache_use.until_done(task.checkpoint, ".pt")
                if entries[index][number] is None:
                    waiting.append((index, number, task))
            if all(entries[index]):
                yield index, entries.pop(index)
        names = list(dict.fromkeys(jobs[index][1].name for index, _, _ in waiting))
        who = listed if len(listed := ", ".join(names)) <= 50 else f"{len(names)} models"

        def wanted(position: int) -> bool:
            return waiting[position][0] in entries  # unless its job has failed

        for position, entry in self.workers.map(
            [task for _, _, task in waiting], f"Training {who}", family, wanted
        ):
            index, number, _ = waiting[position]
            if index not in entries:
                continue
            if isinstance(entry, StressbenchError):
                cache_use.failed = True
                for other in list(entries):
                    if other == index or (all_or_none and jobs[other][1] is jobs[index][1]):
                        del entries[other]
                yield index, entry
                continue
            entries[index][number] = entry
            if all(entries[index]):
                yield index, entries.pop(index)

    def _result(self, board_data: BoardData, method: Method, entries: list) -> Outcome:
        probability = np.concatenate([entry["probability"] for entry in entries])
        if np.isnan(probability).all():
            return UnsupportedError(
                "It could answer no test window: either they hold no usable heartbeat, or the "
                "usable training windows are of one class. See 'stressbench inspect'."
            )
        folds = [cache.unpack(entry["details"]) for entry in entries]
        inputs = self.inputs(board_data, method)
        files = dict(inputs.files)
        for entry in entries:
            files |= cache.unpack(entry["files"])
        seeds = self.seeds(method)
        return scoring.of_method(board_data, method, inputs, seeds, probability, folds, files)
