"""Tables that the summaries of several verbs share."""
