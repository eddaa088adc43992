"""One area: its optimal power flow, the solvers for it, and its side of the protocol."""
