"""Making sure that all ranks mean the same folder."""

import platform
import time
from pathlib import Path
from uuid import uuid4

from pfpipe.pipelines.errors import InputError
from pfpipe.pipelines.parallel.ranks import ProcessGroup

_LOOKS, _SECONDS_BETWEEN_LOOKS = 12, 0.25  # a network disk may be slow to show a new file


def check_shared(folder: Path, processes: ProcessGroup) -> None:
    """Refuse a folder on a disk of the node's own, over which the run would be scattered."""
    if processes.ranks.size == 1:
        return
    token = processes.once(_leave_token, folder)
    try:
        blind = [
            one for one in processes.ranks.gather("" if _appears(token) else _who(processes)) if one
        ]
    finally:
        if processes.is_root:
            token.unlink()
    if blind:
        raise InputError(
            f"{blind[0]} does not see the same {folder} as the first rank. "
            "Choose an output folder on a disk that all nodes share."
        )
    processes.abort_marker = token.absolute().with_suffix(".abort")


def _leave_token(folder: Path) -> Path:
    """In the nearest folder that exists, so that nothing is made or cleared before the check."""
    nearest = next(one for one in (folder, *folder.parents) if one.exists())
    token = nearest / f".pfpipe-{uuid4().hex}"
    token.touch()
    return token


def _appears(token: Path) -> bool:
    for _ in range(_LOOKS):
        if token.exists():
            return True
        time.sleep(_SECONDS_BETWEEN_LOOKS)
        if token.parent.is_dir():
            next(token.parent.iterdir(), None)  # NFS remembers an absence until the folder is read
    return False


def _who(processes: ProcessGroup) -> str:
    return f"Rank {processes.ranks.rank}, on {platform.node()},"
