"""The runner, studies and command line: the only part that knows all the others."""
