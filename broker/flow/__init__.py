"""The broker's side of a power flow: the intact flow of each period, and the scan of its outages."""
