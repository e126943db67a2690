"""Logged damage beside the paper's lemmas. See docs/paper.md."""

from storage_ldc.simulation.analysis.blocks import Analysis, analyze

__all__ = ["Analysis", "analyze"]
