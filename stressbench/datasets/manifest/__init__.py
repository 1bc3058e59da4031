"""A user's own cohort, described by a table of recordings and labelled spans."""
