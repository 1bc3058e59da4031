"""Puts the suites' entries and the site's stored numbers into the wheel, to work offline.

The entries of other boards stay in the repository: with them the wheel would pass 12 MB.
"""

import json
import runpy
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_INSIDE = "stressbench/leaderboards/baselines"
_PACKAGING = "stressbench/leaderboards/results/packaging.py"


class Baselines(BuildHookInterface):
    """Adds the boards that ``leaderboards/boards/suites.json`` lists."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        """An editable install reads the checkout instead."""
        if version == "editable":
            return
        root, included = Path(self.root) / "leaderboards", build_data["force_include"]
        included[str(root / "boards")] = "stressbench/leaderboards/official"
        included[str(root / "reruns")] = f"{_INSIDE}/reruns"
        included[str(root / "site-data")] = f"{_INSIDE}/site-data"
        folder_name = runpy.run_path(f"{self.root}/{_PACKAGING}")["packaged_folder_name"]
        suites = json.loads((root / "boards" / "suites.json").read_text())
        for board in {board for boards in suites.values() for board in boards}:
            if (root / "entries" / board).is_dir():
                included[str(root / "entries" / board)] = f"{_INSIDE}/entries/{folder_name(board)}"
