"""From a file's columns to a recording: their roles, unit, rate, events and gaps."""
