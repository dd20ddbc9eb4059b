"""The description of a furnace area, and the importers that make one from files."""
