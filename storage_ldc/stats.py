"""The counters of one open archive."""

from dataclasses import dataclass


@dataclass
class Stats:
    """Work done since the archive was opened."""

    outer_queries: int = 0
    """Symbols that the outer decoder asked for."""
    oracle_queries: int = 0
    """Windows of the stored word that were asked for, cached or not."""
    oracle_bits: int = 0
    """The bits in those windows."""
    requests: int = 0
    """Requests that went to the back end, size look-ups and retries included."""
    bytes_read: int = 0
    """The bytes that those requests returned."""
    rounds: int = 0
    """The longest chain of requests that had to wait for one another."""
