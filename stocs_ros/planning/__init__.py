"""Everything around the paper: first guesses, the choice of contacts, the search and the final check."""
