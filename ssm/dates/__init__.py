"""Written dates and calendar periods, which specs and tables share."""
