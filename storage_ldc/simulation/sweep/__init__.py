"""Sweeps: the real decoder, run over a grid of archives, damage and storage, into a CSV file."""

from storage_ldc.simulation.sweep.grid import Sweep
from storage_ldc.simulation.sweep.run import run_sweep

__all__ = ["Sweep", "run_sweep"]
