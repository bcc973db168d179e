"""Forecasts at scale: streamed to files, cut into shards and merged, or run on a cluster."""
