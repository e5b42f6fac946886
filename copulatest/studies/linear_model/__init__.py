"""The linear model of every column, and the algebra of null rows."""
