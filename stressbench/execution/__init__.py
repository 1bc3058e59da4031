"""Loading users' code, and running tasks: in new processes, on cores and on clusters."""
