"""What each command asks of a model file, as a call of the library."""
