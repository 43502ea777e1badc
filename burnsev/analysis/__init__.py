"""What is computed from finished products."""
