"""Reading and writing the JSON and Parquet files of results, within stated limits."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pydantic import BaseModel, ConfigDict, ValidationError

from stressbench.common.errors import StressbenchError, invalid_fields
from stressbench.common.files import check_size

FORMAT_VERSION = 4
MAX_JSON_BYTES = 16 * 2**20
MAX_PARQUET_BYTES = 64 * 2**20
MAX_ROWS = 5_000_000
_MAX_TEXT = 1000  # characters in a cell

TYPES = {
    "dataset": pa.string(),
    "subject": pa.string(),
    "recording": pa.string(),
    "start": pa.float64(),
    "stop": pa.float64(),
    "condition": pa.string(),
    "state": pa.string(),
    "stressor": pa.string(),
    "label": pa.int8(),
    "fold": pa.int32(),
    "held_out": pa.string(),
    "probability": pa.float64(),
    "abstained": pa.bool_(),
    "threshold": pa.float64(),
    "predicted": pa.bool_(),
    "seed": pa.int32(),
}
M = TypeVar("M", bound=BaseModel)


class Strict(BaseModel):
    """Stored data: no unknown field, no NaN."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, protected_namespaces=()
    )


def _check_file(path: Path, limit: int) -> None:
    if not path.is_file():
        raise StressbenchError(f"{path}: the file is missing.")
    check_size(path, path.stat().st_size, limit)


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        raise ValueError("a key is repeated")
    return found


def read_json(
    path: Path, kind: type[M], newest: int = FORMAT_VERSION, limit: int = MAX_JSON_BYTES
) -> M:
    """Read and validate a JSON file of the current or an earlier format."""
    _check_file(path, limit)
    try:
        data = json.loads(path.read_bytes(), object_pairs_hook=_no_repeats)
    except (ValueError, RecursionError) as error:
        raise StressbenchError(f"{path}: truncated or not valid JSON ({error}).") from None
    version = data.get("format_version") if isinstance(data, dict) else None
    if isinstance(version, int) and version > newest:
        raise StressbenchError(
            f"{path}: format version {version} is newer than this stressbench reads "
            f"({newest}). Upgrade stressbench."
        )
    try:
        return kind.model_validate(data)
    except ValidationError as error:
        raise StressbenchError(
            f"{path}: not in the expected format: {invalid_fields(error)}."
        ) from None


def write_json(path: Path, value: BaseModel, exclude: set[str] | None = None) -> None:
    """Write a model as indented UTF-8, with each list of numbers on one line."""
    text = value.model_dump_json(indent=1, exclude=exclude)
    text = re.sub(r"\[\n[-\d\s.,e+]+\]", lambda found: re.sub(r"\s", "", found[0]), text)
    path.write_text(text + "\n", encoding="utf-8", newline="\n")


def _sized(path: Path, stream: IO[bytes]) -> Any:
    about = pq.read_metadata(stream)
    if about.num_rows > MAX_ROWS:
        raise StressbenchError(
            f"{path}: oversized: {about.num_rows:,} rows; the limit is {MAX_ROWS:,}."
        )
    unpacked = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
    check_size(f"{path}, unpacked", unpacked, 16 * MAX_PARQUET_BYTES)
    return about


def read_any_rows(path: Path, columns: Sequence[str]) -> pd.DataFrame:
    """Read those of ``columns`` that someone else's Parquet file has, in any letter case."""
    check_size(path, path.stat().st_size, 16 * MAX_PARQUET_BYTES)  # it may hold features too
    try:
        with path.open("rb") as stream:
            file = pq.ParquetFile(stream)
            names = [name for name in file.schema_arrow.names if name.strip().lower() in columns]
            _sized(path, stream)
            return file.read(names).to_pandas(ignore_metadata=True)
    except (pa.ArrowException, OSError, ValueError) as error:
        raise StressbenchError(f"{path}: truncated or damaged Parquet ({error}).") from None


def _checked_column(path: Path, name: str, column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Refuse empty cells and oversized text, and give a column its type."""
    if column.null_count:
        raise StressbenchError(f"{path}: column '{name}' has empty or NaN values.")
    if pa.types.is_dictionary(column.type):
        words = (word for chunk in column.chunks for word in chunk.dictionary.to_pylist())
        if any(len(str(word)) > _MAX_TEXT for word in words):
            raise StressbenchError(
                f"{path}: oversized: '{name}' has text of over {_MAX_TEXT} characters."
            )
    # pandas keeps text as large strings, and would copy it again from any other type.
    wanted = pa.large_string() if TYPES[name] == pa.string() else TYPES[name]
    return column if column.type == wanted else column.cast(wanted)


def _sorted(table: pa.Table, keys: Sequence[str]) -> pa.Table:
    """Sort a table. Our own files are in order already, and are then not copied."""
    order = pc.sort_indices(table, [(name, "ascending") for name in keys])
    return table if np.array_equal(order, np.arange(len(table))) else table.take(order)


def read_rows(
    path: Path, columns: Sequence[str], sort_by: Sequence[str] = (), only: Sequence[str] = ()
) -> pd.DataFrame:
    """Read a Parquet file that has exactly ``columns``, checking its size before its content.

    With ``only``, the other columns are not read.
    """
    wanted = [name for name in columns if name in (only or columns)]
    _check_file(path, MAX_PARQUET_BYTES)
    try:
        with path.open("rb") as stream:
            about = _sized(path, stream)
            names = set(about.schema.names) - {"__index_level_0__"}
            if names != set(columns):
                odd = [f"lacks '{n}'" for n in columns if n not in names]
                odd += [f"has the extra column '{n[:40]}'" for n in sorted(names - set(columns))]
                raise StressbenchError(f"{path}: it {', '.join(odd[:5])}.")
            texts = [name for name in wanted if TYPES[name] == pa.string()]
            # These files are small, so threads would cost more time than they save.
            file = pq.ParquetFile(stream, metadata=about, read_dictionary=texts)
            table = file.read(wanted, use_threads=False)
        table = pa.table({name: _checked_column(path, name, table[name]) for name in wanted})
        return (_sorted(table, sort_by) if sort_by else table).to_pandas(use_threads=False)
    except (pa.ArrowException, OSError, ValueError) as error:
        raise StressbenchError(f"{path}: truncated or damaged Parquet ({error}).") from None


def write_rows(path: Path, table: pd.DataFrame, columns: Sequence[str]) -> None:
    """Write ``columns`` of a table as compressed Parquet."""
    arrays = {name: pa.array(table[name]).cast(TYPES[name]) for name in columns}
    with path.open("wb") as stream:
        pq.write_table(
            pa.table(arrays),
            stream,
            compression="zstd",
            compression_level=12,
            use_dictionary=[name for name in columns if TYPES[name] == pa.string()],
            write_statistics=False,
            store_schema=False,
        )
