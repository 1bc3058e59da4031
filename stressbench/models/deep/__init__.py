"""Networks and their training. Only ``shapes`` loads without torch."""
