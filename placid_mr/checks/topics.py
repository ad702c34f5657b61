"""The names of the checks that more than one file reports on, as the report's table of the data's health has them."""

IDENTITY = "Sample identity"
POSITIONS = "Gene positions"
SIGNS = "Signs of eQTLs"
