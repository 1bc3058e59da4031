"""Finding the suite and the results that a command names."""

from pathlib import Path
from typing import TYPE_CHECKING

from stressbench.common.errors import StressbenchError

if TYPE_CHECKING:
    from stressbench.leaderboards.suites.suite import Suite


def find_results(path: Path, suite: "Suite | None" = None) -> list[Path]:
    """Return the result folders at or below a path, of which there must be some."""
    from stressbench.leaderboards.submission.collecting import folders_on

    folders = folders_on(path.parent if path.is_file() else path, suite.boards if suite else None)
    what = f" of the suite '{suite.name}'" if suite else ""
    if not folders:
        raise StressbenchError(
            f"{path}: there are no results or entries{what} here. Make some with 'stressbench run'."
        )
    return folders


def find_suite(name: str | None, access: str | None) -> "Suite | None":
    """Return the suite of --suite and --access, if one is given."""
    from stressbench.leaderboards.suites import suite_file

    return suite_file.find(name, access) if name else None
