"""Where entries lie in the wheel. The build hook runs this file without any dependency."""

import hashlib


def packaged_folder_name(board_id: str) -> str:
    """Name a board's folder by a digest, to keep the paths of an installed package short."""
    return hashlib.sha256(board_id.encode()).hexdigest()[:10]
