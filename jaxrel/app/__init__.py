"""Model files and the command line: the only part of jaxrel that prints or reads users' files."""
