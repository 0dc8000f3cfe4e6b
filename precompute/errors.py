"""What this package raises."""


class TableError(ValueError):
    """A table cannot be made or used as asked. The message names the cause and the way out."""


class NotTabulated(TableError):
    """A phase has a composition nowhere in the range of its table."""
