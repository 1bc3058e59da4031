"""The unit of a run, before and after it is trained."""

import shutil
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from stressbench.bench import scoring
from stressbench.bench.data.board_data import BoardData
from stressbench.bench.folds import FoldTask
from stressbench.bench.inputs.building import Inputs
from stressbench.bench.methods import Method
from stressbench.common import cache
from stressbench.common.files import slug
from stressbench.execution.isolation.listening import Reads
from stressbench.leaderboards.results.checks import Checks
from stressbench.leaderboards.results.result import FOLDS_FOLDER, Result
from stressbench.leaderboards.suites.suite import Suite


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
    """A finished job: the task and the output of each fold of the first seed, then of the next.

    ``files`` and ``checks`` are the same for all of a method's jobs.
    """

    job: Job
    tasks: list[FoldTask]
    folds: list[cache.Arrays]
    files: dict[str, str] = field(default_factory=dict)
    checks: Checks | None = None

    @property
    def inputs(self) -> Inputs:
        """What it was trained and tested on."""
        return self.tasks[0].inputs

    @property
    def probability(self) -> np.ndarray:
        """The answer to each test window of each fold in turn. NaN is an abstention."""
        return np.concatenate([fold["probability"] for fold in self.folds])

    def details(self) -> list[dict[str, Any]]:
        """Return what each fold noted about its training."""
        return [cache.unpack(fold["details"]) for fold in self.folds]

    def reads(self) -> list[Reads]:
        """Return what each fold read that trained a model."""
        trained = (fold for fold in self.folds if not np.isnan(fold["probability"]).all())
        return [cache.unpack(fold["reads"]) for fold in trained]

    @cached_property
    def result(self) -> Result:
        """Its predictions and scores."""
        seeds = list(dict.fromkeys(task.seed for task in self.tasks))
        about: dict[str, Any] = {"files": self.files, "checks": self.checks}
        about["flags"] = self.checks.flags if self.checks else []
        data, method = self.job.data, self.job.method
        return scoring.of_method(
            data, method, self.inputs, seeds, self.probability, self.details(), about
        )

    def written(self) -> dict[str, Path]:
        """Return the folder of each fold whose code wrote files, by the fold's name and seed."""
        found = {}
        for position, task in enumerate(
            self.tasks if self.job.method.pipeline.has_users_code else ()
        ):
            if task.output_folder and task.output_folder.is_dir():
                number = position % len(self.job.data.folds)
                held_out = f"-{slug(task.fold.held_out, 20)}" if task.fold.held_out else ""
                found[f"fold-{number}{held_out}-seed-{task.seed}"] = task.output_folder
        return found

    def save(self, folder: Path) -> None:
        """Write the result, and move what its folds wrote beside it."""
        self.result = self.result.save(folder)
        if written := self.written():
            shutil.rmtree(folder / FOLDS_FOLDER, ignore_errors=True)
            (folder / FOLDS_FOLDER).mkdir()
        for name, source in written.items():
            shutil.move(source, folder / FOLDS_FOLDER / name)
