"""A box that follows a front through the melt."""
