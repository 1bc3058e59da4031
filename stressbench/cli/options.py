"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

DATASET_HELP = "NAME, NAME=PATH, a manifest, or open (all six); options follow as ,key=value."
DEFAULT_JOBS = 8  # at most; more must be asked for, since each holds a recording in memory

Dataset = Annotated[
    str, Argument(help="NAME, NAME=PATH or a manifest; options follow as ,key=value.")
]
Datasets = Annotated[
    list[str] | None,
    Option("--dataset", metavar="DATASET", help=f"{DATASET_HELP} Can be repeated."),
]
TestDataset = Annotated[str | None, Option(metavar="DATASET", help="The dataset to test on.")]
Elsewhere = Annotated[
    list[str] | None,
    Option("--dataset", metavar="NAME=PATH", help="Where a dataset is now, if it has moved."),
]
AllowCode = Annotated[
    bool, Option("--allow-code", help="Run the Python files that the result names.")
]
Jobs = Annotated[
    int | None,
    Option(help=f"Worker processes; -1 for every core. [default: the cores, up to {DEFAULT_JOBS}]"),
]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="A Dask scheduler, tcp://HOST:PORT, or 'local'.")
]
Device = Annotated[str | None, Option(help="For networks: auto, cpu, cuda, cuda:N or mps.")]
File = Annotated[Path, Argument(help="An ECG or a list of intervals (docs/your-data.md).")]
Rate = Annotated[
    float | None, Option(metavar="HZ", help="The sampling rate, if the file does not say.")
]
Channel = Annotated[
    str | None, Option(metavar="NAME", help="The channel's name, or its position from 0.")
]
Unit = Annotated[str | None, Option(help="V, mV, uV or counts; ms or s for intervals.")]
Mains = Annotated[int, Option(metavar="HZ", help="The mains frequency: 50 or 60.")]
Detector = Annotated[str, Option(help="default, elgendi, online, neurokit or sleepecg.")]
Task = Annotated[str, Option(metavar="NAME", help="everyday, seated, no-recovery or relax.")]
Access = Annotated[str, Option(metavar="TIER", help="strict, calibrated or transductive.")]
Suite = Annotated[
    str | None,
    Option(metavar="NAME|FILE", help="A name from 'stressbench list suites', or a TOML file."),
]
Tier = Annotated[
    str | None,
    Option("--access", metavar="TIER", help="strict (default), calibrated or transductive."),
]
Out = Annotated[Path, Option(metavar="DIR", help="Where results go.")]
Format = Annotated[str, Option("--format", help="table, markdown, csv or latex.")]
Window = Annotated[float, Option(metavar="S", help="The window in seconds.")]
Step = Annotated[float, Option(metavar="S", help="Seconds from one window to the next.")]


def workers(jobs: int | None) -> int:
    """Return the number of processes to use."""
    from joblib import cpu_count

    return min(cpu_count(), DEFAULT_JOBS) if jobs is None else jobs


Controls = Annotated[
    bool | None,
    Option(
        "--controls/--no-controls",
        help="Fit one fold of your own model twice more, to test for leaks. [default: yes]",
    ),
]
Full = Annotated[
    bool, Option("--full", help="Print every row of the ranking, and every table and footnote.")
]
