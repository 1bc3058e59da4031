"""Runs methods on boards, and nothing else."""
