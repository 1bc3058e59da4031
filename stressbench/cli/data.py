"""Commands about datasets and files."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from stressbench.cli import options as o
from stressbench.cli.manifests import inspect_recording
from stressbench.cli.output import say, show
from stressbench.common.arguments import with_flags
from stressbench.common.errors import StressbenchError, located, unknown
from stressbench.common.progress import log

if TYPE_CHECKING:
    from stressbench.featurizers.extract import Extractor

_POOR = 0.8  # share of usable time under which a recording is listed


def list_(
    kind: Annotated[
        str | None,
        Argument(help="datasets, featurizers, models, protocols, studies, suites or boards."),
    ] = None,
) -> None:
    """List what is built in or installed."""
    import pandas as pd

    from stressbench.cli.listing import LISTS

    if kind is not None and kind not in LISTS:
        raise unknown("list", kind, LISTS)
    for name in [kind] if kind else [name for name in LISTS if name != "boards"]:
        show(pd.DataFrame(LISTS[name]()), name.capitalize())
        say()


def download(
    name: Annotated[str, Argument(help="A dataset, open (all six), mitdb or nstdb.")],
    to: Annotated[
        Path | None, Option(metavar="DIR", help="[default: where the name is looked for]")
    ] = None,
    mirror: Annotated[
        str | None,
        Option(metavar="URL", help="Another address with the same files as this dataset's host."),
    ] = None,
) -> None:
    """Fetch an open dataset, or print how to get one.

    If it stops, the same command resumes. With STRESSBENCH_MIRROR set to the URL of a data folder,
    everything comes from there.
    """
    from stressbench.common.wording import OPEN
    from stressbench.datasets.download.whole_dataset import download as fetch

    if name.lower() != "open":
        say(f"{name} is in {fetch(name.lower(), to, mirror)}")
        return
    if mirror:
        raise StressbenchError(
            "--mirror stands for one dataset's address. Name that dataset, or set "
            "STRESSBENCH_MIRROR to the address of a folder that holds them all."
        )
    for one in OPEN:
        say(f"{one} is in {fetch(one, to and to / one.removesuffix('-beats'))}")


def inspect(
    dataset: o.Dataset,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw a recording to this .png, .svg or .pdf.")
    ] = None,
    recording: Annotated[
        str | None, Option(metavar="ID", help="The recording or subject to draw.")
    ] = None,
    at: Annotated[
        float | None, Option(metavar="S", help="The second from which the ECG is drawn.")
    ] = None,
    every: Annotated[
        bool, Option("--all", help="List every recording, not only the ten poorest.")
    ] = False,
    jobs: o.Jobs = None,
) -> None:
    """Show what a dataset or one recording holds, and what may be wrong with it."""
    import pandas as pd

    from stressbench.bench.data.cohorts import open_cohort
    from stressbench.common.wording import SIMULATED
    from stressbench.datasets.registry import DatasetSpec, lone_recording
    from stressbench.datasets.schema import UNLABELLED
    from stressbench.execution.workers import Workers
    from stressbench.reports.diagnostics import confounds, inspection

    if plot is None and (recording or at is not None):
        raise StressbenchError("--recording and --at choose what to draw. Add --plot FILE.png.")
    spec = DatasetSpec.parse(dataset)
    if file := lone_recording(spec):
        inspect_recording(file, spec.options, plot, at)
        return
    with Workers(o.workers(jobs)) as workers:
        cohort = open_cohort(dataset, workers, announce=False)
        drawn = inspection.find_recording(cohort, recording)
        quality = inspection.quality(cohort, workers)
        windows = inspection.windows(cohort, workers)
        confounded = inspection.confounds_of(cohort, workers)
    data, card = cohort.dataset, cohort.dataset.card
    say(f"{data.name}: {card.title}" + (f" ({SIMULATED})" if card.simulated else ""))
    about = {"Cite": card.citation, "Terms": card.licence, "Device": card.device}
    for label, text in (about | {"Type of sensor": card.sensor}).items():
        if text:
            say(f"{label}: {text}")
    rates = sorted(
        {f"ECG at {s.rate:g} Hz" if s.rate else "beats only" for s in cohort.summaries.values()}
    )
    breathing = ", with respiration" if cohort.has_respiration else ""
    say(
        f"{len(data.subjects)} subjects, {len(data.recordings)} recordings; "
        f"{', '.join(rates[:4])}{breathing}"
    )
    say(f"Subjects: {', '.join(data.subjects)}\n")
    show(inspection.minutes(cohort))
    say("Kinds are stressbench's own grouping, except where a manifest gives them.")
    listed = quality if every else quality[quality["usable"] < _POOR].nsmallest(10, "usable")
    if labelled := quality["minutes"].sum():
        usable = (quality["usable"] * quality["minutes"]).sum() / labelled
        states = {segment.state for one in data for segment in one.segments}
        time = "the time above" if UNLABELLED in states else "labelled time"
        say(
            f"\nSignal quality: {usable:.1%} of {time} is usable. Recordings under "
            f"{_POOR:.0%} usable: {(quality['usable'] < _POOR).sum()}; upside down, which is "
            f"corrected: {quality['inverted'].sum()}."
        )
    else:
        say("\nSignal quality is not measured, because no time is labelled.")
    if len(listed):
        listed = (
            listed.round({"minutes": 1, "usable": 2, "corrected": 3, "bpm": 0})
            .astype(object)
            .fillna("n/a")
        )
        show(
            listed.rename(columns=str.capitalize), None if every else "The poorest (--all for all)"
        )
    say("\n" + with_flags("\n".join(windows)))
    if data.exclusions:
        say()
        show(pd.DataFrame(data.exclusions, columns=["Left out", "Reason"]))
    say("\nWhat else predicts the label?")
    if isinstance(confounded, str):
        say(f"It cannot be measured. {with_flags(confounded)}")
    else:
        shown = confounds.as_text([confounded]).iloc[0, 1:]
        show(pd.DataFrame({"Measure": shown.index, "Value [95%]": shown.to_numpy()}))
        say(
            "\n".join(
                [confounds.METHOD, *(f"Warning: {w}" for w in confounds.warnings(confounded))]
            )
        )
    if card.faults:
        say("\nKnown faults and confounds:\n" + "\n".join(f"- {fault}" for fault in card.faults))
    if plot:
        from stressbench.common import plotting

        say(
            f"\nDrew {drawn.id} in "
            f"{plotting.save(inspection.draw(drawn, at), plot, card.simulated)}"
        )


def _extractor(file: Path, hints: tuple, **settings: object) -> "Extractor":
    from stressbench.datasets.readers.dispatch import read_signals
    from stressbench.featurizers.extract import Extractor
    from stressbench.featurizers.options import Extraction

    extraction = Extraction.parse(settings)
    extractor = Extractor(read_signals(file, *hints), extraction)
    extractor.signals.report(file)
    with located(file):
        heart, found = extractor.heart, extractor.beats
    for note in heart.notes if heart else ():
        log.warning("%s: %s.", file, note)
    if not len(found.times):
        log.warning(
            "%s: unusable: no heartbeat was found. Check the channel and the sampling rate.", file
        )
    elif heart and len(heart.unusable):
        lost = (
            1
            - float((found.times[1:] - found.times[:-1])[~found.gaps].sum())
            / extractor.signals.duration
        )
        log.warning("%s: %.0f%% of the signal is unusable and has no beats.", file, 100 * lost)
    return extractor


def beats(
    file: o.File,
    rate: o.Rate = None,
    channel: o.Channel = None,
    unit: o.Unit = None,
    detector: o.Detector = "default",
    mains: o.Mains = 50,
) -> None:
    """Find the heartbeats in one file, and print them as CSV.

    time_s is the time of a beat. rr_ms is the time since the one before, and is empty after a gap.
    """
    import numpy as np
    import pandas as pd

    found = _extractor(file, (rate, channel, unit), detector=detector, mains=mains).beats
    intervals = np.r_[np.nan, np.where(found.gaps, np.nan, 1000 * np.diff(found.times))]
    table = pd.DataFrame(
        {"time_s": found.times.round(6), "rr_ms": intervals[: len(found.times)].round(3)}
    )
    table.to_csv(sys.stdout, index=False, lineterminator="\n")


def features(
    file: o.File,
    rate: o.Rate = None,
    channel: o.Channel = None,
    name: Annotated[str, Option("--set", metavar="NAME", help="The feature set.")] = "hrv55",
    window: o.Window = 30.0,
    step: o.Step = 10.0,
    unit: o.Unit = None,
    resp_channel: o.Channel = None,
    detector: o.Detector = "default",
    correction: Annotated[str, Option(help="drop, lipponen, pchip or none.")] = "drop",
    mains: o.Mains = 50,
) -> None:
    """Compute the features of one file, and print them as CSV.

    There is one row for each window. A value that cannot be computed is empty.
    """
    import numpy as np

    from stressbench.featurizers.catalog import FEATURE_SETS
    from stressbench.featurizers.unusable import explain
    from stressbench.protocols.grid import check_window, tile

    if name not in FEATURE_SETS:
        raise unknown("feature set", name, FEATURE_SETS)
    check_window(window, step)
    hints = (rate, channel, unit, resp_channel)
    extractor = _extractor(file, hints, detector=detector, correction=correction, mains=mains)
    columns = [c for c in FEATURE_SETS[name] if c != "twa" or extractor.heart]
    if len(columns) < len(FEATURE_SETS[name]):
        log.info(
            "T-wave alternans needs an ECG, and this is beats only. So %s has %d columns.",
            name,
            len(columns),
        )
    windows = tile(0.0, extractor.signals.duration, window, step)
    with located(file):
        values, usable = extractor.table(windows, columns)
    if not len(windows):
        log.warning(
            "%s lasts %g s, which is less than one window. Shorten --window.",
            file,
            extractor.signals.duration,
        )
    elif not usable.all():
        why = explain(extractor.why_unusable(windows[~usable]))
        log.warning(
            "%d of %d windows are unusable and left empty: %s", (~usable).sum(), len(usable), why
        )
    print(",".join(["start", "stop", *columns]))
    # Written by hand, since pandas would take as long as the features.
    line = ",".join(["%.9g"] * (2 + len(columns))) + "\n"
    for row in np.hstack([windows, values]).tolist():
        sys.stdout.write((line % tuple(row)).replace("nan", ""))


def export(
    dataset: o.Dataset,
    out: Annotated[Path, Option(metavar="DIR", help="A new folder.")],
    name: Annotated[
        str, Option("--set", metavar="NAME", help="A feature set, raw-ecg or rr-series.")
    ] = "hrv55",
    task: o.Task = "everyday",
    access: o.Access = "strict",
    window: o.Window = 30.0,
    step: o.Step = 10.0,
    rate: Annotated[
        float | None, Option(metavar="HZ", help="Resample the ECG. [default for raw-ecg: 256]")
    ] = None,
    unlabelled: Annotated[
        bool,
        Option(
            "--unlabelled",
            help="Cut whole recordings, and write no labels. [default where there are none]",
        ),
    ] = False,
    jobs: o.Jobs = None,
) -> None:
    """Save a dataset's windows as Parquet, for other tools."""
    from stressbench.bench.data.board_data import prepare, whole_recordings
    from stressbench.bench.data.cohorts import open_cohort
    from stressbench.datasets.schema import has_labels
    from stressbench.execution.workers import Workers
    from stressbench.protocols.tiers import STRICT
    from stressbench.reports.export import export as write

    with Workers(o.workers(jobs)) as workers:
        cohort = open_cohort(dataset, workers)
        if unlabelled or not has_labels(cohort.dataset):
            if (task, access) != ("everyday", "strict"):
                raise StressbenchError("--task and --access need labels. Leave them out.")
            data = whole_recordings([cohort], STRICT, window, step)
        else:
            data = prepare([cohort], None, "loso", task, access, window, step)
        count = write(data, name, rate, out, workers)
    say(
        f"Wrote {count:,} windows. Load them with: datasets.load_dataset({str(out)!r}, "
        "split='windows')"
    )
