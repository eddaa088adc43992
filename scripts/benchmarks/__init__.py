"""Measurements of the whole command, with every answer checked afresh."""
