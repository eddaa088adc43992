"""`tieline flow`"""

from tieline.cli.solve import analysis_command
from tieline.protocol.analyses import FLOW

_HELP = """Solve a power flow, and show what is overloaded, also after outages.

\b
Examples:
  tieline flow ieee14
  tieline flow my_case.raw --q-limits --contingencies all --out results
  tieline flow West.raw East.m --boundary boundary.csv --schedule market.csv

It needs no costs. Exits with 0 if the intact flow converged, whatever its violations. Exits with 1 if it did
not, with 2 on bad input, and with 3 if a process was lost.
"""

flow = analysis_command(FLOW, _HELP)
