"""The options that every kind of run takes."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from stressbench.bench.runner import Runner
from stressbench.common.errors import StressbenchError, unknown
from stressbench.execution.workers import Workers

MAX_SEEDS = 100


@dataclass(frozen=True)
class RunOptions:
    """How to run, as against what to run. ``stressbench.run`` describes each field."""

    seed: int = 0
    seeds: int = 1
    fresh: bool = False
    jobs: int = 1
    scheduler: str | None = None
    device: str = "auto"
    out: str | Path | None = None
    controls: bool = True
    debug: bool = False

    def __post_init__(self) -> None:
        if not 0 <= self.seed < 2**31:
            raise StressbenchError(f"`seed={self.seed}` is impossible. Give 0 to {2**31 - 1}.")
        if not 1 <= self.seeds <= MAX_SEEDS:
            raise StressbenchError(f"`seeds={self.seeds}` is impossible. Give 1 to {MAX_SEEDS}.")
        if self.device.lower() == "gpu":
            raise StressbenchError("Unknown device 'gpu'. Give 'cuda', or 'mps' on a Mac.")
        if not re.fullmatch(r"auto|cpu|mps|cuda(:\d+)?", self.device):
            raise unknown("device", self.device, ("auto", "cpu", "cuda", "cuda:N", "mps"))
        for path in (self.folder, *self.folder.parents) if self.folder else ():
            if path.is_file():
                raise StressbenchError(
                    f"{path} is a file, and results need a folder. Change `out`."
                )

    @property
    def folder(self) -> Path | None:
        """Where results are written, if anywhere."""
        return None if self.out is None else Path(self.out).expanduser()

    @contextmanager
    def start(self) -> Iterator[Runner]:
        """Start the workers, and yield what trains on them."""
        jobs, scheduler = (1, None) if self.debug else (self.jobs, self.scheduler)
        with Workers(jobs, scheduler, self.fresh, self.debug) as workers:
            yield Runner(workers, int(self.seed), self.device, controls=self.controls)
