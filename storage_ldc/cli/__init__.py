"""The `storage-ldc` command: argument parsing and printing only."""

from storage_ldc.cli.app import main

__all__ = ["main"]
