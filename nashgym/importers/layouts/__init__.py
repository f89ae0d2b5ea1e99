"""From a table to an instance: wide tables and event logs."""
