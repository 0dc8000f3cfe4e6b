"""The domain, its cells and faces, and where each field is kept."""
