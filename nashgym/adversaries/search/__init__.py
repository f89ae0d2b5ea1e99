"""All of search: its runtime, and the methods for single values, structure and floors."""
