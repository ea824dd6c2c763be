"""Clocks, counters and events, for files and live sources alike."""
