"""Distributed AC optimal power flow for control centres that will not share their grids."""

import logging

__version__ = "0.1.0"

logging.getLogger(__name__).addHandler(logging.NullHandler())
