"""Measure every figure in docs/performance.md: ``python benchmarks/run.py [NAME...]``.

It needs the ``all`` and ``dev`` extras, the six open datasets, and 8 GB of scratch space.
"""

import argparse
import os
import platform
import sys
import tempfile
from functools import partial
from pathlib import Path

from stressbench.datasets import registry
from stressbench.leaderboards.suites import suite_file


def main() -> None:
    """Run the chosen benchmarks, and print a Markdown table as they finish."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="default: all")
    parser.add_argument("--subjects", type=int, default=127)
    parser.add_argument("--entries", type=int, default=50)
    parser.add_argument("--growth", type=int, default=10, help="1 skips the larger cohort and site")
    arguments = parser.parse_args()
    sys.modules["coverage"] = None  # or numba takes our coverage.py for the library of that name
    import downloads
    import own_models
    import scale
    import speed

    benchmarks = {
        "features": speed.features,
        "jackknife": speed.jackknife,
        "ranking": speed.ranking,
        "reader": speed.reader,
        "networks": speed.networks,
        "scoring": speed.scoring,
        "suite": scale.suite,
        "cores": own_models.cores,
        "own-models": own_models.own_models,
        "encoder": own_models.encoder,
        "generalization": own_models.generalization,
        "robustness": own_models.robustness,
        "download": downloads.mirror,
        "compiling": scale.compiling,
        "help": scale.start_up,
        "site": partial(scale.site, entries=arguments.entries, growth=arguments.growth),
        "wesad": scale.wesad,
        "day": scale.day,
        "cohort": partial(scale.cohort, subjects=arguments.subjects, growth=arguments.growth),
    }
    names = arguments.names or list(benchmarks)
    if set(names) - set(benchmarks):
        parser.error(f"choose from: {', '.join(benchmarks)}")
    missing = [name for name in suite_file.find("transfer").datasets if not registry.find(name)]
    on_real_data = {"features", "reader", "scoring", "suite", "cores", "own-models", "compiling"}
    on_real_data |= {"generalization", "robustness", "download", "encoder"}
    if missing and on_real_data & set(names):
        parser.error(f"run 'stressbench download {missing[0]}' first")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
    print("| Work | Measured |\n|---|---|")
    for name in names:
        with tempfile.TemporaryDirectory() as scratch:
            os.environ["STRESSBENCH_CACHE"] = str(Path(scratch) / "cache")
            for work, figure in benchmarks[name](Path(scratch)):
                print(f"| {work} | {figure} |", flush=True)


if __name__ == "__main__":
    main()
