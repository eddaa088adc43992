"""Runs a study on other machines over ssh."""
