"""Runs units of work, here or on a cluster, keeps what is finished, and assembles the report."""
