"""A board made concrete: its datasets, checked; its grid; its folds."""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import combinations
from weakref import WeakValueDictionary

import numpy as np
import pandas as pd

from stressbench.bench.data.cohorts import Cohort, DatasetLike
from stressbench.common.errors import StressbenchError, UnsupportedError, unknown
from stressbench.common.hashing import digest
from stressbench.common.progress import log
from stressbench.common.wording import count
from stressbench.datasets import registry, summary
from stressbench.datasets.kinds import kinds_of
from stressbench.datasets.schema import Recording, has_labels
from stressbench.leaderboards.board import WINDOW, Board, fingerprint, name_board
from stressbench.protocols.grid import (
    OTHER_STATE,
    Grid,
    build_grid,
    check_window,
    empty_spans,
    whole_grid,
)
from stressbench.protocols.splits import CELL_PEOPLE, PROTOCOLS, Fold, cells, leave_one_kind_out
from stressbench.protocols.tasks import NEGATIVE_STATES
from stressbench.protocols.tiers import STRICT, TIERS, Tier

_grids: WeakValueDictionary[tuple, Grid] = WeakValueDictionary()


class WindowTooLong(UnsupportedError):
    """One class has no span that holds a window."""


@lru_cache(maxsize=1)  # a suite's boards often share their grid
def _grid_fingerprint(grid: Grid) -> str:
    return fingerprint(grid.windows)


@dataclass(frozen=True, eq=False)
class WindowedData:
    """Datasets cut into windows: all that is needed to compute a model's inputs."""

    cohorts: tuple[Cohort, ...]
    grid: Grid
    tier: Tier

    @property
    def windows(self) -> pd.DataFrame:
        """Every window, whether trained or tested on."""
        return self.grid.windows

    @cached_property
    def summaries(self) -> dict[Recording, summary.Summary]:
        """The summary of each recording."""
        return {r: s for cohort in self.cohorts for r, s in cohort.summaries.items()}

    @cached_property
    def rows(self) -> dict[Recording, np.ndarray]:
        """The grid rows of each recording that has any."""
        found = self.windows.groupby(WINDOW[:3]).indices
        return {
            r: found[key] for r in self.summaries if (key := (r.dataset, r.subject, r.id)) in found
        }


@dataclass(frozen=True, eq=False)
class BoardData(WindowedData):
    """The windows of one board, with their labels and folds."""

    board: Board
    folds: tuple[Fold, ...]

    def resplit(self, folds: Sequence[Fold], protocol: str) -> "BoardData":
        """Return the same grid under a study's own folds, on a board that says so."""
        board = self.board.model_copy(update={"protocol": f"study: {protocol}"})
        return replace(self, board=board, folds=tuple(folds))

    def on(self, windows: pd.DataFrame) -> "BoardData":
        """Return the same protocol on other windows of these cohorts."""
        grid = replace(self.grid, windows=windows.sort_values(WINDOW, ignore_index=True))
        return replace(self, grid=grid, folds=_split(grid.windows, self.cohorts, self.board))

    @cached_property
    def scored(self) -> pd.DataFrame:
        """The test windows of every fold in turn, with ``fold`` and ``held_out``."""
        sizes = [len(fold.test) for fold in self.folds]
        table = self.windows.iloc[np.concatenate([fold.test for fold in self.folds])]
        return table.reset_index(drop=True).assign(
            fold=np.repeat(np.arange(len(sizes), dtype=np.int32), sizes),
            held_out=np.repeat([fold.held_out for fold in self.folds], sizes),
        )

    @cached_property
    def fingerprints(self) -> dict[str, str]:
        """Digests of the scored windows and folds, of all windows, and of the signals."""
        used = {*self.rows, *(span.recording for span in self.grid.calibration.values())}
        return {
            "grid_fingerprint": fingerprint(self.scored),
            "training_fingerprint": _grid_fingerprint(self.grid),
            "data_fingerprint": self._signals_digest(used),
            "format_1_data_fingerprint": digest(
                sorted(self.summaries[r].content for r in self.rows)
            )[:16],
        }

    @cached_property
    def test_data_fingerprint(self) -> str:
        """A digest of the signals that the test windows, and their calibration, come from."""
        scored = set(self.scored[WINDOW[:3]].drop_duplicates().itertuples(index=False, name=None))
        people = {key[:2] for key in scored}
        used = {r for r in self.rows if (r.dataset, r.subject, r.id) in scored}
        used |= {span.recording for who, span in self.grid.calibration.items() if who in people}
        return self._signals_digest(used)

    def _signals_digest(self, used: set[Recording]) -> str:
        signals = sorted((r.dataset, r.subject, r.id, self.summaries[r].signals) for r in used)
        return digest(signals)[:16]


def check_settings(protocol: str, task: str, access: str, window: float, step: float) -> None:
    """Refuse wrong names and lengths before any data is read."""
    for kind, name, known in (
        ("protocol", protocol, PROTOCOLS),
        ("task", task, NEGATIVE_STATES),
        ("access tier", access, TIERS),
    ):
        if name not in known:
            raise unknown(kind, name, known)
    check_window(window, step)


def check_apart(cohorts: Sequence[Cohort]) -> None:
    """Refuse datasets that hold the same people."""
    for one, other in combinations((cohort.dataset for cohort in cohorts), 2):
        if one.name == other.name:
            raise StressbenchError(
                f"Two datasets are named '{one.name}'. The same people cannot be on both sides; if "
                "these are different people, give each a name of its own: NAME=PATH."
            )
        if one.card.cohort and one.card.cohort == other.card.cohort:
            raise StressbenchError(
                f"'{one.name}' and '{other.name}' hold the same people, who would leak across "
                "folds."
            )
    if len(cohorts) > 1:
        summary.check_recordings({r: s for cohort in cohorts for r, s in cohort.summaries.items()})


def with_kinds(windows: pd.DataFrame, cohorts: Sequence[Cohort]) -> pd.DataFrame:
    """Add the ``kind`` of each window's stressor, which is '' where it has none."""
    kinds = {(c.name, name): kind for c in cohorts for name, kind in kinds_of(c.dataset).items()}
    pairs = zip(windows["dataset"], windows["stressor"], strict=True)
    return windows.assign(kind=[kinds.get(pair, "") for pair in pairs])


def _split(windows: pd.DataFrame, cohorts: Sequence[Cohort], board: Board) -> tuple[Fold, ...]:
    if board.protocol != "leave-one-kind-out":
        return tuple(PROTOCOLS[board.protocol].split(windows, board.test[0]))
    windows = with_kinds(windows, cohorts)
    folds, sizes = leave_one_kind_out(windows), cells(windows)
    for (kind, dataset), size in sizes[sizes < CELL_PEOPLE].items():
        log.info(
            "Not scored: %s in %s, where only %s met it.", kind, dataset, count(size, "subject")
        )
    return tuple(folds)


def _say_what_is_left_out(cohort: Cohort, grid: Grid) -> None:
    name, is_ours = cohort.name, cohort.name in registry.BUILT_IN  # then there is nothing to mend
    if not cohort.is_announced:
        empty = (found for key, found in grid.empty.items() if key[0] == name)
        if spans := sum(map(len, empty)) - len(grid.empty.get((name, OTHER_STATE), ())):
            text = count(spans, "labelled span")
            log.info("%s has %s with no window ('stressbench inspect' says why).", name, text)
        return
    if said := empty_spans(grid, name, of_every_state=not is_ours):
        (log.info if is_ours else log.warning)("%s: %s", name, said)
    absent = defaultdict(list)
    for (dataset, subject), reason in grid.left_out.items():
        if dataset == name:
            absent[reason].append(subject)
    for reason, subjects in absent.items():
        who = ", ".join(subjects)
        log.info("These subjects of %s are not on the board (%s): %s", name, reason, who)


def grid_of(cohorts: Sequence[Cohort], board: Board) -> Grid:
    """Lay out a board's windows. Boards that differ only in their folds share one grid."""
    key = (frozenset(cohorts), board.task, board.access, board.window, board.step)
    if grid := _grids.get(key):
        return grid
    for cohort in cohorts:
        _check_labelled(cohort)
    beats = {r: found.beats for cohort in cohorts for r, found in cohort.summaries.items()}
    negative, calibrated = NEGATIVE_STATES[board.task], board.tier.uses_rest
    grid = build_grid(beats, negative, board.window, board.step, calibrated, beats.get)
    for cohort in cohorts:
        _check_classes(cohort, grid, board)
        _say_what_is_left_out(cohort, grid)
    _grids[key] = grid
    return grid


def whole_recordings(
    cohorts: Sequence[Cohort],
    tier: Tier,
    window: float,
    step: float,
    negative_states: Collection[str] = (),
) -> WindowedData:
    """Cut all the signal of some datasets into windows, whether it is labelled or not."""
    durations = {r: found.duration for cohort in cohorts for r, found in cohort.summaries.items()}
    grid = whole_grid(durations, window, step, negative_states, tier.uses_rest)
    if grid.windows.empty:
        raise WindowTooLong(f"No recording lasts {window:g} s.", fix="Shorten `window`.")
    return WindowedData(tuple(cohorts), grid, tier)


def prepare(
    train: Sequence[Cohort],
    test: Cohort | None = None,
    protocol: str = "loso",
    task: str = "everyday",
    access: str = STRICT.name,
    window: float = 30.0,
    step: float = 10.0,
) -> BoardData:
    """Lay the grid over some cohorts and split it."""
    check_settings(protocol, task, access, window, step)
    train = sorted(train, key=lambda cohort: cohort.name)
    cohorts = (*train, test) if test else tuple(train)
    check_apart(cohorts)
    options = {cohort.name: cohort.options for cohort in cohorts}
    board = name_board(options, test.name if test else None, protocol, task, access, window, step)
    grid = grid_of(cohorts, board)
    folds = _split(grid.windows, cohorts, board)
    labels = grid.windows["label"].to_numpy()
    if not any(len(np.unique(labels[fold.train])) == 2 for fold in folds):
        raise UnsupportedError(
            f"Under {protocol}, every fold of '{board.data}' would train on one class only.",
            fix="Add subjects who have both stress and no stress.",
        )
    return BoardData(cohorts, grid, board.tier, board, folds)


def prepare_board(board: Board, cohorts: dict[str, Cohort]) -> BoardData:
    """Lay out a named board on datasets that are already open."""
    test = cohorts[board.test[0]] if board.protocol == "cross-dataset" else None
    train = [cohorts[name] for name in board.train]
    made = prepare(train, test, board.protocol, board.task, board.access, board.window, board.step)
    return replace(made, board=made.board.model_copy(update={"version": board.version}))


def _check_labelled(cohort: Cohort) -> None:
    if has_labels(cohort.dataset):
        return
    is_rated = any(s.score is not None for r in cohort.dataset for s in r.segments)
    scores = ", or take labels from its scores with ',threshold=N'" if is_rated else ""
    raise UnsupportedError(
        f"'{cohort.name}' has no labels, so no model can be trained or scored on it.",
        fix=f"Give its spans a 'state', such as rest or stress{scores}.",
    )


def _check_classes(cohort: Cohort, grid: Grid, board: Board) -> None:
    present = set(grid.windows.loc[grid.windows["dataset"] == cohort.name, "label"])
    segments = [segment for recording in cohort.dataset for segment in recording.segments]
    if board.tier.uses_rest and not any(segment.state == "rest" for segment in segments):
        raise UnsupportedError(
            f"'{cohort.name}' has no rest to calibrate on.", fix="Use `access='strict'`."
        )
    for label, states in ((1, {"stress"}), (0, NEGATIVE_STATES[board.task])):
        if label in present:
            continue
        longest = max((s.stop - s.start for s in segments if s.state in states), default=None)
        named = " or ".join(sorted(states & {s.state for s in segments} or states))
        fault = f"'{cohort.name}' has only one class, or none, for the task '{board.task}'"
        if longest is None:
            raise UnsupportedError(
                f"{fault}: it has no {named} spans.",
                fix="Check its states, or choose another `task`.",
            )
        cause = f"no {board.window:g} s window of {named} remains after calibration and gaps"
        if longest < board.window:
            seconds = (
                math.floor(100 * longest) / 100
                if round(longest) >= board.window
                else round(longest)
            )
            cause = (
                f"its longest {named} span is {seconds:g} s, under the {board.window:g} s window"
            )
        raise WindowTooLong(f"{fault}: {cause}.", fix="Shorten `window`.")


def check_sources(
    dataset: DatasetLike | Sequence[DatasetLike], protocol: str, test_dataset: DatasetLike | None
) -> list[DatasetLike]:
    """Return the training datasets, refusing a number that does not suit the protocol."""
    sources = registry.expand(dataset, without=test_dataset)
    PROTOCOLS[protocol].check_datasets(len(sources), test_dataset is not None)
    return sources
