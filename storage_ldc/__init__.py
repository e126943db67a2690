"""Archives that survive bit insertions and deletions and are read one record at a time."""
