"""An area's side of a power flow, and of the scan of its outages."""
