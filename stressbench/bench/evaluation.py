"""Training methods on experiments: every fold under every seed."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from stressbench.bench import results
from stressbench.bench.executor import Executor
from stressbench.bench.experiment import Experiment
from stressbench.bench.folds import FoldTask
from stressbench.bench.inputs import Inputs, build_inputs
from stressbench.bench.methods import Method
from stressbench.common import cache
from stressbench.common.errors import StressbenchError, UnsupportedError
from stressbench.common.hashing import digest
from stressbench.leaderboards.result import Result
from stressbench.protocols.splits import people

Job = tuple[Experiment, Method]
Outcome = Result | StressbenchError
_AUDITED_FOLDS = 3  # the largest; adapting to the test rows is a trait of a model, not of a fold


class Evaluator:
    """Holds what the jobs of one run share: the executor, the first seed and the inputs.

    Users' models are always audited; with ``audit_all``, ours are too.
    """

    def __init__(
        self, executor: Executor, seed: int = 0, device: str = "auto", audit_all: bool = False
    ) -> None:
        if not 0 <= seed < 2**31:
            raise StressbenchError(f"The seed {seed} is impossible. Give 0 to {2**31 - 1}.")
        self.executor, self.seed, self.device, self.audit_all = executor, seed, device, audit_all
        self._inputs: dict[tuple, Inputs | StressbenchError] = {}

    def inputs(self, experiment: Experiment, method: Method) -> Inputs:
        """Return a method's inputs, built once for each grid and featurizer."""
        key = (experiment.grid, digest(method.featurizer))
        if key not in self._inputs:
            try:
                self._inputs[key] = build_inputs(experiment, method.featurizer, self.executor)
            except StressbenchError as error:
                self._inputs[key] = error
        found = self._inputs[key]
        if isinstance(found, StressbenchError):
            raise found
        return found.only(method.learner.model.columns)

    def forget(self) -> None:
        """Release the inputs held so far."""
        self._inputs.clear()

    def seeds(self, method: Method) -> list[int]:
        """Return the seeds that a method trains under."""
        return [(self.seed + number) % 2**31 for number in range(method.seeds)]

    def tasks(self, experiment: Experiment, method: Method) -> list[FoldTask]:
        """Return a task for each fold of the first seed, then of the next."""
        inputs, windows = self.inputs(experiment, method), experiment.windows
        if not inputs.usable.any():
            raise UnsupportedError(
                f"No window of '{experiment.board.data}' holds a usable heartbeat. Check the "
                "sampling rate and the channel, and look at it with 'stressbench inspect'."
            )
        labels, subjects = windows["label"].to_numpy(), people(windows).astype(np.int32)
        domains = pd.factorize(windows["dataset"], sort=True)[0].astype(np.int32)
        transductive, learner = experiment.board.access == "transductive", method.learner
        sizes = [-inputs.usable[fold.test].sum() for fold in experiment.folds]
        audited = set(np.argsort(sizes, kind="stable")[:_AUDITED_FOLDS].tolist())
        if transductive or not (learner.plugin or self.audit_all):
            audited = set()
        tasks = []
        for seed in self.seeds(method):
            for number, fold in enumerate(experiment.folds):
                known = np.r_[fold.train, fold.validation]
                # In a leaking protocol the inner splits leak alike: each window is its own subject.
                groups = np.arange(len(known)) if fold.leaking else subjects[known]
                told = (
                    labels[known],
                    groups,
                    domains[known],
                    subjects[fold.test] if transductive else None,
                )
                tasks.append(
                    FoldTask(learner, inputs, fold, *told, number in audited, seed, self.device)
                )
        return tasks

    def evaluate(self, jobs: Sequence[Job]) -> Iterator[tuple[int, Outcome]]:
        """Yield each job's position and its result or failure, as soon as it is known."""
        for family in ("classical", "networks"):
            chosen = {i: job for i, job in enumerate(jobs) if job[1].learner.family == family}
            yield from self._evaluate(chosen, family)

    def results(self, jobs: Sequence[Job]) -> list[Result]:
        """Return every job's result in order, or raise the first failure."""
        done = dict(self.evaluate(jobs))
        found = []
        for index in range(len(jobs)):
            if isinstance(outcome := done[index], StressbenchError):
                raise outcome
            found.append(outcome)
        return found

    def _evaluate(self, jobs: dict[int, Job], family: str) -> Iterator[tuple[int, Outcome]]:
        ledger = self.executor.ledger
        entries: dict[int, list[cache.Arrays | None]] = {}  # of each unfinished job's folds
        waiting: list[tuple[int, int, FoldTask]] = []
        for index, (experiment, method) in jobs.items():
            try:
                tasks = self.tasks(experiment, method)
            except StressbenchError as error:
                ledger.failed = True
                yield index, error
                continue
            entries[index] = [ledger.load(task.slots[1], "fold", method.name) for task in tasks]
            for number, task in enumerate(tasks):
                ledger.until_done(task.slots[0], ".pt")
                if entries[index][number] is None:
                    waiting.append((index, number, task))
            if all(entries[index]):
                yield index, self._result(experiment, method, entries.pop(index))
        names = list(dict.fromkeys(jobs[index][1].name for index, _, _ in waiting))
        who = listed if len(listed := ", ".join(names)) <= 50 else f"{len(names)} models"
        for position, entry in self.executor.map(
            [task for _, _, task in waiting],
            f"Training {who}",
            family,
            wanted=lambda position: waiting[position][0] in entries,  # unless its job has failed
        ):
            index, number, _ = waiting[position]
            if index not in entries:
                continue
            if isinstance(entry, StressbenchError):
                ledger.failed = True
                del entries[index]
                yield index, entry
                continue
            entries[index][number] = entry
            if all(entries[index]):
                yield index, self._result(*jobs[index], entries.pop(index))

    def _result(self, experiment: Experiment, method: Method, entries: list) -> Outcome:
        probability = np.concatenate([entry["probability"] for entry in entries])
        if np.isnan(probability).all():
            return UnsupportedError(
                "It could answer no test window: either they hold no usable heartbeat, or the "
                "usable training windows are of one class. See 'stressbench inspect'."
            )
        folds = [cache.unpack(entry["details"]) for entry in entries]
        inputs = self.inputs(experiment, method)
        return results.of_method(experiment, method, inputs, self.seeds(method), probability, folds)
