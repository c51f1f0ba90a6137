"""Estimating H from a series. docs/estimating.md has the method."""
