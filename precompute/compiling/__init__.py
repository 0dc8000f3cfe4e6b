"""All that reaches into numba: it is why pyproject.toml names one minor version of it."""
