"""The laboratory: channels, virtual archives, sweeps, analysis and plots."""
