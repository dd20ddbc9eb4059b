"""Reading text, tables, numbers and dates as people save them. Nothing here knows of furnaces."""
