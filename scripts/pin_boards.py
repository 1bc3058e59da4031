"""Write what fixes the official boards: ``python scripts/pin_boards.py``.

That is each board's grid, fingerprints and counts of windows, the digests of recordings and files,
the built-in names, and the suites' boards for the build. It needs the six open datasets, laid out
as they are downloaded. A grid that exists must come out the same: to change one, give its board a
new version.
"""

import csv
import json
from pathlib import Path

from stressbench import __version__
from stressbench.bench.data.board_data import prepare_board
from stressbench.bench.data.cohorts import Cohort, open_cohort
from stressbench.bench.methods import make_method
from stressbench.bench.runner import Runner
from stressbench.common.files import find_files
from stressbench.datasets import pins, registry
from stressbench.datasets.adapters.tabled import TABLES
from stressbench.execution.workers import Workers
from stressbench.leaderboards import identity, official
from stressbench.leaderboards.submission.verify import check_result
from stressbench.leaderboards.suites import suite_file
from stressbench.models.catalog import BUILT_IN

BOARDS = Path(__file__).parents[1] / "leaderboards" / "boards"
# The files that make a recording, given its id. Tabled cohorts pin their own.
FILES = {
    "eegmat": "{}.edf",
    "gudb-beats": "{}/annotation_cs.tsv",
    "e4-stress": "{}/IBI.csv or its tags.csv",
}
# The files that a download fetches.
FETCHED = {
    "eegmat": r".*\.(edf|csv)",
    "gudb-beats": r"annotation_cs\.tsv",
    "e4-stress": r"(IBI|tags|Stress_Level_v\d)\.csv",
}


def pin_recordings(cohort: Cohort) -> None:
    """Write a dataset's ``pins.csv``."""
    (TABLES / cohort.name).mkdir(exist_ok=True)
    with (TABLES / cohort.name / "pins.csv").open("w", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["recording", "files", "digest"])
        for recording, summary in cohort.summaries.items():
            files = FILES[cohort.name].format(recording.id)
            table.writerow([recording.id, files, pins.pin(recording, summary)])


def pin_names() -> None:
    """Add a version to each built-in model whose defaults are new. None is ever removed."""
    names = json.loads((BOARDS / "names.json").read_text())
    for name in BUILT_IN:
        versions = names.setdefault(name, {"since": __version__, "versions": []})["versions"]
        if (settings := identity.settings_digest(make_method(name).parameters)) not in versions:
            versions.append(settings)
    (BOARDS / "names.json").write_text(json.dumps(names, indent=1) + "\n")


def original_size(file: Path) -> int:
    """Return a file's bytes at its source. Our copies of eegmat may lack EEG channels."""
    if file.suffix != ".edf":
        return file.stat().st_size
    records = int(file.read_bytes()[236:244])
    return 5_888 + 21_114 * records  # the header and a record of the whole Subject00


def pin_files(cohort: Cohort) -> None:
    """Write a dataset's ``files.csv``."""
    folder = registry.find(cohort.name).absolute()
    needed = {file for recording in cohort.dataset for file in recording.files}
    needed |= {file.with_name("tags.csv") for file in needed if file.name == "IBI.csv"}
    with (TABLES / cohort.name / "files.csv").open("w", newline="") as out:
        table = csv.writer(out, lineterminator="\n")
        table.writerow(["file", "bytes", "values", "needed"])
        for file in find_files(folder, FETCHED[cohort.name]):
            name, is_needed = file.relative_to(folder).as_posix(), "yes" if file in needed else "no"
            table.writerow([name, original_size(file), pins.content_digest(file), is_needed])


def main() -> None:
    """Write them all."""
    pin_names()
    listed = {
        suite.id: [board.id for board in suite.boards] for suite in suite_file.official_suites()
    }
    (BOARDS / "suites.json").write_text(json.dumps(listed, indent=1) + "\n")
    with Workers(-1) as workers:
        cohorts = {name: open_cohort(name, workers) for name in suite_file.find("within").datasets}
        for name in FILES:
            pin_recordings(cohorts[name])
            pin_files(cohorts[name])
        for board in official.boards():
            if set(board.datasets) <= set(cohorts):
                job = (prepare_board(board, cohorts), make_method("chance"))
                (result,) = Runner(workers).results([job])
                check_result(result, public=True)
                (BOARDS / board.id).mkdir(exist_ok=True)
                official.write_grid(result, BOARDS / board.id)


if __name__ == "__main__":
    main()
