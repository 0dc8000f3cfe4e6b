"""The trial: ordinary jobs drawn at random, run as a user would run them, and judged."""
