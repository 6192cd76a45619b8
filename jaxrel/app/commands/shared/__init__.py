"""What several commands need: options, output, and the parts of a document about a result."""
