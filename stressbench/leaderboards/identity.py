"""What makes two results the work of one method. A name does not: anyone can type any name."""

import json
import re
from collections.abc import Iterable
from typing import Any

from stressbench.common.hashing import digest
from stressbench.datasets import scores, subsets
from stressbench.execution.plugins import OBJECT, split_file_spec
from stressbench.leaderboards import official
from stressbench.leaderboards.board import LABELS, WINDOW, Board, fingerprint
from stressbench.leaderboards.results.result import FORMATS, Metadata, Result
from stressbench.models.spec import STATEMENTS

_TIER_STEP = "subject-zscore"  # what the transductive tier adds to a built-in feature model


def settings_digest(parameters: dict[str, Any], code_digest: str | None = None) -> str:
    """Digest a model's code and settings, without its name or the place of its files."""

    def plain(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: plain(item) for key, item in value.items() if item is not None}
        if split_file_spec(value) or str(value).startswith(OBJECT):
            return "code"
        return value

    settings = plain(parameters) | {"name": None}
    # Files count by their content, in ``method_digest``, and not by their paths.
    for key in ("files", "pretrain_data", *STATEMENTS):
        settings.pop(key, None)
    settings["steps"] = [step for step in settings.get("steps") or [] if step != _TIER_STEP]
    # Of a parameter, None is a value and not an absence.
    nulls = sorted(k for k, v in (parameters.get("params") or {}).items() if v is None)
    return digest(json.dumps(settings, sort_keys=True), nulls, code_digest)[:16]


def method_digest(record: Metadata, across_tiers: bool = False) -> str:
    """Digest all that was run: code, settings, files read, the features' version and the seeds."""
    parts: list[Any] = [settings_digest(record.parameters, record.code_digest), record.all_seeds]
    if record.input == "external":  # nothing is known of it but its name
        parts.append(record.model)
    elif record.input != "none":
        parts.append(record.feature_version)
    if record.files:
        parts.append(sorted(record.files.values()))
    if not across_tiers:
        parts.append(record.parameters.get("steps"))
    if record.code_digest is None and record.was_object:
        parts.append(record.board.id)  # an object without a digest cannot be told from another
    return digest(parts)[:16]


def reserved(name: str) -> official.BuiltInName | None:
    """Return the built-in model whose name this is, however it is typed."""
    return official.built_in_names().get(re.sub(r"[\W_]+", "-", name.casefold()).strip("-"))


def built_in_version(record: Metadata, name: str | None = None) -> int | None:
    """Return which version, from 1, a result is of the built-in ``name``, or of its own name."""
    known = reserved(name or record.model)
    own = settings_digest(record.parameters, record.code_digest)
    return known.versions.index(own) + 1 if known and own in known.versions else None


def predates_name(record: Metadata) -> bool:
    """Tell whether a result was made before the release that reserved its name."""
    known = reserved(record.model)
    made, since = (
        [int(part) for part in re.findall(r"\d{1,9}", release)[:3]]
        for release in (record.versions.get("stressbench", "999"), known.since if known else "")
    )
    return made < since


def borrows_name(record: Metadata) -> bool:
    """Tell whether a result bears a built-in's name without being any version of that model."""
    return reserved(record.model) is not None and built_in_version(record) is None


def is_built_in(record: Metadata) -> bool:
    """Tell whether a result is of a built-in model as it ships today, under its own name."""
    known = official.built_in_names().get(record.model)
    return known is not None and built_in_version(record) == len(known.versions)


def is_baseline(record: Metadata, feature_version: int | None = None) -> bool:
    """Tell whether it was also trained as a suite's baselines are: once, under seed 0."""
    current = record.input == "none" or feature_version in (None, record.feature_version)
    return is_built_in(record) and record.all_seeds == [0] and current


def same_windows(one: Any, other: Any) -> bool:
    """Tell whether two results, or a result and a board, have the same windows and folds."""
    return all(getattr(one, name) == getattr(other, name) for name in official.PINNED[:2])


def is_official(result: Result) -> bool:
    """Tell whether a result states the windows and signals that its official board pins."""
    grid = official.fixed_grid(result.board, None)
    return bool(
        grid and same_windows(result.record, grid.record) and same_data(result.record, grid.record)
    )


def same_data(one: Any, other: Any) -> bool:
    """Tell whether two results, or a result and a board, rest on the same signals."""
    old, new = sorted((one, other), key=lambda record: record.format_version)
    old_field, new_field = (FORMATS[r.format_version].data_fingerprint_field for r in (old, new))
    field = "data_fingerprint" if old_field == new_field else old_field
    return old.data_fingerprint == getattr(new, field)


def has_fingerprints(record: Metadata, found: dict[str, str]) -> bool:
    """Tell whether a result rests on the data that has these fingerprints today."""
    signals = found[record.format.data_fingerprint_field]
    windows = all(getattr(record, name) == found[name] for name in official.PINNED[:2])
    return windows and record.data_fingerprint == signals


def comparable(one: Result, other: Result) -> bool:
    """Results can be ranked together only on the same board, windows and signals."""
    records = one.record, other.record
    return one.board == other.board and same_windows(*records) and same_data(*records)


def by_board(results: Iterable[Result]) -> list[list[Result]]:
    """Group the results that can be ranked together."""
    groups: list[list[Result]] = []
    for result in results:
        for group in groups:
            if all(comparable(result, other) for other in group):
                group.append(result)
                break
        else:
            groups.append([result])
    return groups


def _test_options(board: Board) -> set[str]:
    """Return the options of a board's test datasets, but for those that only choose windows."""
    found = re.findall(r"(?:^|, )([^,]+?):(\w+)=([^,]*)", board.options)
    return {
        f"{name}:{key}={value}"
        for name, key, value in found
        if name in board.test and key not in (*subsets.OPTIONS, *scores.OPTIONS)
    }


def _same_test_signals(one: Metadata, other: Metadata) -> bool:
    if one.test_data_fingerprint and other.test_data_fingerprint:
        return one.test_data_fingerprint == other.test_data_fingerprint
    # An older result digests its training and test signals together, so go by what it states.
    if same_data(one, other):
        return True
    if _test_options(one.board) != _test_options(other.board):
        return False
    # The signals differ somewhere. That must be explained by what they were trained on.
    options = one.board.options != other.board.options
    windows = one.training_fingerprint != other.training_fingerprint
    return options or windows


def signals_unchecked(one: Result, other: Result) -> bool:
    """Tell whether ``same_test`` had no digest of the signals to go by."""
    stated = one.record.test_data_fingerprint and other.record.test_data_fingerprint
    return not (stated or same_data(one.record, other.record))


def same_test(one: Result, other: Result) -> bool:
    """Tell whether two results answered the same windows of the same signals, in one tier.

    What they were trained on may differ.
    """
    if comparable(one, other):
        return True
    if one.board.tier != other.board.tier or one.board.by_group or other.board.by_group:
        return False
    windows = [r.predictions[: r.record.windows][[*WINDOW, *LABELS]] for r in (one, other)]
    same = fingerprint(windows[0]) == fingerprint(windows[1])
    return same and _same_test_signals(one.record, other.record)
