"""Typed operations, the model file, and plug-ins."""
