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


@contextmanager
def silenced(package: str) -> Iterator[None]:
    """Drop what the modules of a package log in this thread."""
    thread, known = threading.get_ident(), list(logging.root.manager.loggerDict)
    loggers = [logging.getLogger(name) for name in known if name.startswith(package)]

    def is_of_another(record: logging.LogRecord) -> bool:
        return record.thread != thread

    for logger in loggers:
        logger.addFilter(is_of_another)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(is_of_another)
