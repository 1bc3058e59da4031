"""Training methods on experiments, and turning their answers into results."""

import platform
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime

import numpy as np

from stressbench import __version__
from stressbench.bench.executor import Executor
from stressbench.bench.experiment import Experiment
from stressbench.bench.folds import MODEL_LIBRARIES, FoldTask
from stressbench.bench.inputs import Inputs, build_inputs
from stressbench.bench.methods import Method
from stressbench.common import cache
from stressbench.common.errors import StressbenchError, UnsupportedError
from stressbench.common.hashing import digest, library_versions
from stressbench.featurizers.options import FEATURE_VERSION
from stressbench.leaderboards import metrics
from stressbench.leaderboards.board import WINDOW
from stressbench.leaderboards.result import Metadata, Result
from stressbench.leaderboards.storage import FORMAT_VERSION
from stressbench.protocols.splits import people

Job = tuple[Experiment, Method]


class Evaluator:
    """Holds what the jobs of one run share: the executor, the seed and the inputs."""

    def __init__(self, executor: Executor, seed: int = 0, device: str = "auto") -> None:
        if not 0 <= seed < 2**31:
            raise StressbenchError(f"The seed {seed} is impossible. Give 0 to {2**31 - 1}.")
        self.executor, self.seed, self.device = executor, seed, device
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

    def tasks(self, experiment: Experiment, method: Method) -> list[FoldTask]:
        """Return a task for each fold."""
        inputs = self.inputs(experiment, method)
        if not inputs.usable.any():
            raise UnsupportedError(
                f"No window of '{experiment.board.data}' holds a usable heartbeat. Check the "
                "sampling rate and the channel, and look at it with 'stressbench inspect'."
            )
        labels = experiment.windows["label"].to_numpy()
        subjects = people(experiment.windows).astype(np.int32)
        tasks = []
        for fold in experiment.folds:
            known = np.r_[fold.train, fold.validation]
            # In a leaking protocol the inner splits leak alike: each window is its own subject.
            groups = np.arange(len(known)) if fold.leaking else subjects[known]
            tasks.append(
                FoldTask(
                    method.learner,
                    method.identity,
                    inputs,
                    fold,
                    labels[known],
                    groups,
                    self.seed,
                    self.device,
                )
            )
        return tasks

    def evaluate(self, jobs: Sequence[Job]) -> Iterator[tuple[int, Result | StressbenchError]]:
        """Yield each job's position and its result or failure, as soon as it is known."""
        for family in ("classical", "networks"):
            chosen = {i: job for i, job in enumerate(jobs) if job[1].learner.family == family}
            yield from self._evaluate(chosen, family)

    def results(self, jobs: Sequence[Job]) -> list[Result]:
        """Return every job's result in order, or raise the first failure."""
        done = dict(self.evaluate(jobs))
        results = []
        for index in range(len(jobs)):
            if isinstance(outcome := done[index], StressbenchError):
                raise outcome
            results.append(outcome)
        return results

    def _evaluate(
        self, jobs: dict[int, Job], family: str
    ) -> Iterator[tuple[int, Result | StressbenchError]]:
        entries: dict[int, list[cache.Arrays | None]] = {}
        waiting: list[tuple[int, int, FoldTask]] = []
        for index, job in jobs.items():
            try:
                tasks = self.tasks(*job)
            except StressbenchError as error:
                yield index, error
                continue
            entries[index] = [cache.load("folds", task.key) for task in tasks]
            waiting += [(index, k, t) for k, t in enumerate(tasks) if entries[index][k] is None]
            if all(entries[index]):
                yield index, self._result(*job, entries.pop(index))
        names = list(dict.fromkeys(jobs[index][1].name for index, _, _ in waiting))
        who = listed if len(listed := ", ".join(names)) <= 50 else f"{len(names)} models"
        for position, entry in self.executor.map(
            [task for _, _, task in waiting],
            f"Training {who}",
            family,
            wanted=lambda position: waiting[position][0] in entries,  # unless its job has failed
        ):
            index, fold, _ = waiting[position]
            if index not in entries:
                continue
            if isinstance(entry, StressbenchError):
                del entries[index]
                yield index, entry
                continue
            entries[index][fold] = entry
            if all(entries[index]):
                yield index, self._result(*jobs[index], entries.pop(index))

    def _result(
        self, experiment: Experiment, method: Method, entries: list
    ) -> Result | StressbenchError:
        inputs = self.inputs(experiment, method)
        details = [cache.unpack(entry["details"]) for entry in entries]
        probability = np.concatenate([entry["probability"] for entry in entries])
        abstained = np.isnan(probability)
        if abstained.all():
            return UnsupportedError(
                "It could answer no test window: either they hold no usable heartbeat, or the "
                "usable training windows are of one class. See 'stressbench inspect'."
            )
        threshold = np.array([fold.get("threshold", 0.5) for fold in details])[
            experiment.scored["fold"]
        ]
        predictions = experiment.scored.assign(
            probability=np.where(abstained, 0.5, probability),
            abstained=abstained,
            threshold=threshold,
            predicted=probability > threshold,
        ).sort_values([*WINDOW, "fold"], ignore_index=True)
        notes = [*inputs.notes, *(note for fold in details for note in fold.pop("notes"))]
        seconds = sum(fold.pop("seconds") for fold in details)
        libraries = library_versions(*MODEL_LIBRARIES, "scipy", "numba", "pandas", "neurokit2")
        cards = [cohort.dataset.card for cohort in experiment.cohorts]
        record = Metadata.model_validate(
            {
                "format_version": FORMAT_VERSION,
                "board": experiment.board,
                **experiment.fingerprints,
                "datasets": {c.name: c.spec and str(c.spec) for c in experiment.cohorts},
                "simulated": any(card.simulated for card in cards),
                "restricted": any(card.restricted for card in cards),
                "model": method.name,
                "model_argument": method.typed,
                "parameters": method.parameters,
                "code_digest": method.code_digest,
                "input": method.featurizer.kind,
                "columns": inputs.columns,
                "feature_version": FEATURE_VERSION,
                "seed": self.seed,
                "versions": {
                    "stressbench": __version__,
                    "python": platform.python_version(),
                    **libraries,
                },
                "time": {
                    "created": datetime.now(UTC).isoformat(timespec="seconds"),
                    "train_seconds": round(seconds, 2),
                },
                "subjects": metrics.count_subjects(predictions),
                "windows": len(predictions),
                "metrics": metrics.compute_metrics(predictions),
                "coverage": metrics.coverage(predictions),
                "folds": details,
                "notes": list(dict.fromkeys(notes))[:20],
            }
        )
        return Result(record, predictions)
