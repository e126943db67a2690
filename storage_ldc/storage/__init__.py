"""Ranged reads and atomic writes on local, memory, S3, HTTP and other fsspec storage."""
