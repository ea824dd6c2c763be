"""Checks on what users pass in, channel names, labels, paths, extras and text."""
