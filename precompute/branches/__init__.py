"""A phase's branches: found, named, traced and extended."""
