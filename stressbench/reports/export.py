"""A dataset's windows as Parquet with a card, which Hugging Face ``datasets`` loads."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from stressbench.bench.data.board_data import BoardData, WindowedData
from stressbench.bench.inputs.building import Inputs, build_inputs
from stressbench.common.errors import UnsupportedError
from stressbench.common.files import atomic_folder
from stressbench.common.hashing import digest
from stressbench.common.progress import log
from stressbench.common.wording import SIMULATED, markdown_text
from stressbench.execution.workers import Workers
from stressbench.featurizers.catalog import ECG_AND_RR
from stressbench.featurizers.featurizer import Featurizer
from stressbench.leaderboards.board import WINDOW, fingerprint
from stressbench.protocols import splits

_MARKER = ".stressbench-export"
_GROUP = 512  # windows in memory at a time
_CARD = """---
configs:
- config_name: default
  data_files:
  - split: windows
    path: data/{file}
---
# {title}

{warning}{count:,} windows exported by stressbench; grid fingerprint `{fingerprint}`.

- Source: {citation}
- Terms: {licence}

Load it with `datasets.load_dataset(FOLDER, split="windows")`. {columns}
Never split these windows at random: they overlap, and subjects would leak.
`usable` is false where a model should abstain. {content}
"""
_LABELLED = """`label` is 1 for stress. `fold` is
the test fold under LOSO, `group_fold` that under group-kfold, and `holdout` the part of the
60/20/20 split.
`dataset`, `subject`, `recording` and `start` join these rows to those of `stressbench windows`."""
_UNLABELLED = "The windows cover whole recordings, and have no labels or folds."


def _fold_columns(board_data: BoardData) -> dict[str, np.ndarray]:
    windows, columns = board_data.windows, {}
    for name, folds in (("fold", board_data.folds), ("group_fold", splits.group_kfold(windows))):
        columns[name] = np.zeros(len(windows), np.int32)
        for number, fold in enumerate(folds):
            columns[name][fold.test] = number
    with suppress(UnsupportedError):  # two subjects cannot be split three ways
        (fold,) = splits.holdout(windows)
        parts = np.full(len(windows), "train", object)
        parts[fold.validation], parts[fold.test] = "validation", "test"
        columns["holdout"] = parts
    return columns


def _values(inputs: Inputs, kind: str, rows: np.ndarray) -> dict[str, pa.Array]:
    if kind == "features":
        return {
            name: pa.array(inputs.values[rows, i], from_pandas=True)
            for i, name in enumerate(inputs.columns)
        }
    index = inputs.index[rows, 0]
    block = np.zeros((len(rows), *inputs.values.shape[1:]), np.float32)
    block[index >= 0] = np.asarray(inputs.values[index[index >= 0]])
    names = ("ecg",) if kind == "raw-ecg" else ("rr", "rr_step", "rr_known")
    return {
        name: pa.FixedSizeListArray.from_arrays(block[:, i].ravel(), block.shape[2])
        for i, name in enumerate(names)
    }


def export(
    data: WindowedData, features: str, rate: float | None, out: Path, workers: Workers
) -> int:
    """Write every window of one dataset, with its folds if it is a board; return their number."""
    if features == ECG_AND_RR:
        raise UnsupportedError("Export raw-ecg and rr-series, whose rows are the same.")
    whole = {"crop": data.grid.window, "scaling": "none"} if features == "raw-ecg" else {}
    featurizer = Featurizer.of(features, {"rate": rate, **whole})
    inputs = build_inputs(data, featurizer, workers)
    name, card = data.cohorts[0].name, data.cohorts[0].dataset.card
    if card.restricted:
        log.warning(
            "'%s' may be restricted: check its terms before you share this export.",
            name,
        )
    if isinstance(data, BoardData):
        table, title = data.windows.assign(**_fold_columns(data)), data.board.title
        columns, grid = _LABELLED, data.fingerprints["grid_fingerprint"]
        identity = data.fingerprints
    else:
        table, title = data.windows[WINDOW], f"{name} · unlabelled"
        columns, grid = _UNLABELLED, fingerprint(table)
        identity = {"grid_fingerprint": grid}
    table = table.assign(usable=inputs.usable, simulated=card.simulated)
    content = " ".join(inputs.notes)
    if featurizer.kind == "raw-ecg":
        table = table.assign(rate=inputs.values.rate)
        content = "`ecg` is upright and filtered to 0.5-40 Hz, at `rate` Hz; zeros where unusable."
    # Named by content: datasets would serve an older export of the same name from its cache.
    file = f"windows-{digest(inputs.key, identity)[:12]}.parquet"
    with atomic_folder(out, _MARKER) as draft:
        (draft / _MARKER).touch()
        (draft / "data").mkdir()
        writer = None
        for rows in np.array_split(np.arange(len(table)), -(-len(table) // _GROUP)):
            part = pa.table(
                {name: pa.array(table[name].iloc[rows].tolist()) for name in table}
                | _values(inputs, featurizer.kind, rows)
            )
            writer = writer or pq.ParquetWriter(
                draft / "data" / file, part.schema, compression="zstd"
            )
            writer.write_table(part)
        if writer:
            writer.close()
        text = _CARD.format(
            title=markdown_text(title),
            warning=f"**{SIMULATED}.**\n\n" if card.simulated else "",
            count=len(table),
            fingerprint=grid,
            columns=columns,
            citation=markdown_text(card.citation or card.title),
            licence=markdown_text(card.licence or "not stated"),
            content=content,
            file=file,
        )
        (draft / "README.md").write_text(text, encoding="utf-8")
    return len(table)
