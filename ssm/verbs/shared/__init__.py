"""Options and checks that several verbs share."""
