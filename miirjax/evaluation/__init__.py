"""Splits, aggregation, statistics and controls."""
