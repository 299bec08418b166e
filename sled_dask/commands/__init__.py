"""What each command does, without its parsing. None imports another."""
