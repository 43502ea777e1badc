"""Severity from a composite of the clear observations before a fire and another of those after it."""
