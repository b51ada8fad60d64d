"""The published methods, in closed form, which engineers know and check a result against."""
