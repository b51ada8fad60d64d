"""Planning models and spreadsheets of lines become a grid's settings."""
