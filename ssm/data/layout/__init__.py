"""Finding the table among the rows of a file or sheet, and bringing it to a row per time."""
