"""What the tables of a result hold. Each column is declared once."""
