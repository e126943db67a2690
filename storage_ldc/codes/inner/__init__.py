"""Codes that correct insertions and deletions inside one block."""
