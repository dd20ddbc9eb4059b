"""The `furnace-gym` command."""
