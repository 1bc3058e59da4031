"""Published studies, each a recipe over the shared parts."""
