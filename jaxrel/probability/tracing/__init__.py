"""Users' functions: tracing them, and what their traces tell."""
