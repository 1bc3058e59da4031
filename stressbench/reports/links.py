"""Links from our pages to the web."""

import html
import re
from urllib.parse import urlsplit

from stressbench.common.errors import StressbenchError

_WEB_ADDRESS = re.compile(r"https?://[^\s<>\"']+")
_IN_CITATION = re.compile(r"((?:doi:10\.|https://)[^\s<>\"']*[^\s<>\"'.,;)])")


def is_web_address(text: str) -> bool:
    """Tell whether a text is an http or https address, and so is safe to link."""
    try:
        return bool(_WEB_ADDRESS.fullmatch(text) and urlsplit(text).hostname)
    except ValueError:
        return False


def repository_address(text: str) -> str:
    """Return a repository's web address, in a form that a file's path can be added to."""
    if not is_web_address(text) or re.search("[@?#]", text):
        raise StressbenchError(
            "The repository must be an http or https address with no login or query, such as "
            "https://github.com/OWNER/NAME."
        )
    return text.rstrip("/").removesuffix(".git")


def with_links(citation: str) -> str:
    """Return a citation as escaped HTML, with a link on each DOI and address."""
    parts = [html.escape(text) for text in _IN_CITATION.split(citation)]
    for place in range(1, len(parts), 2):  # `split` puts the matches at the odd places
        address = re.sub("^doi:", "https://doi.org/", parts[place])
        parts[place] = f'<a href="{address}">{parts[place]}</a>'
    return "".join(parts)
