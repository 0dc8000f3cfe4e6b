"""Interfaces whose energy and mobility depend on their normal, and on the grains' orientations."""
