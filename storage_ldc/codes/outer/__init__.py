"""Hamming codes with local decoders."""
