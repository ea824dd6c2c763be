"""Amplifiers on a serial port: the port, the reader, and one protocol a file."""
