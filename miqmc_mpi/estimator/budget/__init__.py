"""Runs with a limit on the calls of a simulator, or on their cost. docs/budgets.md describes the method."""
