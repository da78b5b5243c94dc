"""Missing values: the rules that a caller may choose, and how gaps are filled or dropped."""
