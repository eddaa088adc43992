"""Whole runs: studies, their processes, merged results and scenario files."""
