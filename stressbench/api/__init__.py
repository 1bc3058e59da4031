"""The public functions: each checks its arguments, then joins the runner and the reports."""
