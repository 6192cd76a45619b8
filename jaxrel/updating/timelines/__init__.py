"""A limit state that is followed year by year."""
