"""The studies that `furnace-gym reproduce` runs."""
