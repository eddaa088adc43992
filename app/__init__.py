"""Distributed AC optimal power flow for control centres that will not share their grids."""

__version__ = "0.1.0"
