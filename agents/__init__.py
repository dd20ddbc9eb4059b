"""Networks, training and saved policies."""
