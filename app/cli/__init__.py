"""The command line.

Commands import the rest of Tieline only when they run. That keeps `--help` quick, and lets a run start
its processes while numpy is still loading here.
"""
