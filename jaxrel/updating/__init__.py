"""Evidence, and reliability given that evidence."""
