"""What the portal says, in each visitor's language."""
