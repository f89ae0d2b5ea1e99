"""Other people's tables: `readers` make a table of `cells`, and `layouts` an instance of that."""
