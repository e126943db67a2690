"""Fields and codes: arrays in, arrays out, no I/O."""
