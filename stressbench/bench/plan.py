"""Planning a run: the jobs that were asked for, and the floors and baselines that go with them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from stressbench.bench.data.board_data import BoardData
from stressbench.bench.jobs import Job
from stressbench.bench.methods import Method, make_method
from stressbench.featurizers.options import FEATURE_VERSION
from stressbench.leaderboards import identity
from stressbench.leaderboards.board import Board
from stressbench.leaderboards.results.result import Result
from stressbench.leaderboards.suites.suite import Suite
from stressbench.models.catalog import FLOORS

BASELINE_SEED = 0


@dataclass(frozen=True, eq=False)
class Plan:
    """Methods to run on the boards of a suite. ``known`` results need no training."""

    suite: Suite
    boards: Sequence[BoardData]
    methods: Sequence[Method]
    known: Sequence[Result] = ()

    @classmethod
    def of_board(
        cls,
        data: BoardData,
        methods: Sequence[Method],
        known: Sequence[Result] = (),
        floors: tuple[str, ...] = FLOORS,
    ) -> "Plan":
        """Plan one board, as a suite of one."""
        return cls(Suite.of_board(data.board, floors), [data], methods, known)

    @property
    def fingerprints(self) -> Mapping[Board, dict[str, str]]:
        """Those of each board's data, as it is now."""
        return {data.board: data.fingerprints for data in self.boards}

    def jobs(self, methods: Sequence[Method]) -> list[Job]:
        """Return a job for each of some methods on each board."""
        return [Job(data, method, self.suite) for data in self.boards for method in methods]

    def baseline_jobs(self, asked: Sequence[Method], seed: int) -> list[Job]:
        """Return a job for each floor and baseline, on each board that has no result of it.

        ``asked`` methods, trained under ``seed``, stand in for those that they are the same as.
        """
        floors = [name for name in floors_of(self.boards) if name in self.suite.floors]
        jobs = []
        for name in dict.fromkeys((*floors, *self.suite.baselines)):
            known = [r for r in self.known if r.model == name and identity.is_built_in(r.record)]
            if {result.board for result in known} >= set(self.suite.boards):
                continue
            baseline = make_method(name, self.suite.tier)
            if any(_stands_in(method, seed, baseline) for method in asked):
                continue
            # To be joined with new results, old ones must be of the very same method.
            done = {r.board for r in known if identity.is_baseline(r.record, FEATURE_VERSION)}
            jobs += [job for job in self.jobs([baseline]) if job.data.board not in done]
        return jobs


def floors_of(boards: Sequence[BoardData]) -> list[str]:
    """Return the floors that the data of all these boards allows."""
    has_ecg = all(cohort.rate for data in boards for cohort in data.cohorts)
    return [name for name in FLOORS if has_ecg or name != "artefacts"]


def _stands_in(method: Method, seed: int, baseline: Method) -> bool:
    if method.name == baseline.name and baseline.name in FLOORS:
        return True  # only a floor can have a floor's name
    return (method.parameters, method.seeds, seed) == (baseline.parameters, 1, BASELINE_SEED)
