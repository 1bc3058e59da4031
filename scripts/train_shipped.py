"""Fit the models that ship trained: ``python scripts/train_shipped.py``.

It needs the six open datasets. Run it after a change to the features, to these models' defaults,
or to their published ``transfer`` entries, which their cards quote.
"""

import logging

import stressbench
from stressbench.bench.data.cohorts import open_cohort
from stressbench.common.wording import OPEN
from stressbench.datasets import pins
from stressbench.execution.workers import Workers
from stressbench.trained import shipped


def main() -> None:
    """Check that the data is the official data, and write each model's folder."""
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    for name in OPEN:
        cohort = open_cohort(name, Workers(), announce=False)
        pins.check(cohort.dataset, cohort.summaries)
    for name in shipped.NAMES:
        model = stressbench.fit("open", name, out=shipped.FOLDER / name)
        if not (model.card.plain and model.card.transfer):
            raise SystemExit(f"{name} must be plain numbers, and have published transfer entries.")
        card = shipped.FOLDER / name / "README.md"
        card.write_text(card.read_text("utf-8").replace("THIS_FOLDER", name), encoding="utf-8")
        print(f"Wrote {model.path}")


if __name__ == "__main__":
    main()
