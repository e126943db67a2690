"""`python -m storage_ldc` is the same as `storage-ldc`."""

from storage_ldc.cli import main

if __name__ == "__main__":
    main()
