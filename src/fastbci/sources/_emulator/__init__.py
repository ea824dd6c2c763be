"""The amplifiers' side of each protocol, on a pseudo-terminal."""
