"""Collecting the warnings that a piece of work logs, so that they can be kept with its result."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []
        self.thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        # Other threads may be running other members of a sweep.
        if record.thread != self.thread or record.getMessage() in self.messages:
            return
        self.messages.append(record.getMessage())
        # Any handler silences Python's fallback to stderr; listening must not hide a warning.
        handlers = logging.getLogger("pfpipe").handlers + logging.getLogger().handlers
        alone = handlers[0] is self and all(isinstance(one, _Collector) for one in handlers)
        if alone and logging.lastResort:
            logging.lastResort.handle(record)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """A list that grows by each distinct warning that pfpipe logs in this thread."""
    collector, logger = _Collector(), logging.getLogger("pfpipe")
    logger.addHandler(collector)
    try:
        yield collector.messages
    finally:
        logger.removeHandler(collector)
