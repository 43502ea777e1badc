"""What burned and when: the Fire, and the sources that it comes from."""
