"""The columns of a sweep's CSV file, which `simulate` writes and `plot` reads."""

PARAMETERS = (
    "method",
    "archive",
    "identity",
    "size_bytes",
    "channel",
    "profile",
    "outer",
    "settings",
    "locator",
    "decoder",
    "window_bytes",
    "cache",
    "read_bytes",
    "read_at_bytes",
    "storage",
    "scan_bytes",
    "sample_factor",
    "give_up_bytes",
    "reads_asked",
    "damages_asked",
    "seed",
)
MEASURES = ("requests", "bytes", "rounds", "latency_seconds")
PERCENTILES = (5, 50, 95, 99)
RESULTS = (
    "reads",
    "damages",
    "ok",
    "failed",
    "wrong",
    "success",
    "success_low",
    "success_high",
    *(f"{name}_{end}" for name in MEASURES for end in ("mean", *(f"p{p}" for p in PERCENTILES))),
    "oracle_queries_mean",
    "outer_queries_mean",
    "cost_dollars_mean",
    "open_requests_mean",
    "open_bytes_mean",
    "open_latency_seconds_mean",
    "blob_bytes",
    "overhead",
)
COLUMNS = PARAMETERS + RESULTS

CHANNEL_JOINT = " + "
"""Stands between channels that apply in order."""
