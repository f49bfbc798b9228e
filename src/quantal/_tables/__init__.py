"""Any library's table, as typed columns that are each read once."""
