"""Read any table, from a file or an object, as cells, columns or a labelled matrix."""
