"""What the site knows of the open datasets without their data.

``scripts/store_site_data.py`` writes these files.
"""

import json
from typing import Any

import pandas as pd

from stressbench.leaderboards import published

STUDY_TABLES = ("matrix", "loss", "kinds", "matching", "curve", "shift", "datasets", "confounds")


def table(name: str) -> pd.DataFrame:
    """Return one of ``STUDY_TABLES``, or ``conditions``."""
    return pd.read_csv(published.root() / "site-data" / f"{name}.csv")


def study() -> dict[str, Any]:
    """Return the generalization study's ``command``, ``version``, ``models`` and ``answers``."""
    return json.loads((published.root() / "site-data" / "study.json").read_bytes())
