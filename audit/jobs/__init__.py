"""How each check of a row is cut into units of work, and put together again."""
