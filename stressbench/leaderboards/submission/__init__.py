"""Choosing, checking and writing entries for a leaderboard."""
