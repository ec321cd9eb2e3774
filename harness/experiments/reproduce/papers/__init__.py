"""One module or package a paper, found by its name. Only papers go here."""
