"""The stored format, and the jobs that write and read it."""
