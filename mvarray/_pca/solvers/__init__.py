"""The ways to the leading eigenpairs of a standardised table, and the choice among them."""
