"""A phase's state of least grand potential."""
