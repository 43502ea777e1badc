"""Prefect flows and their deployments.

They order and report the work, which `burnsev.service` does.
"""
