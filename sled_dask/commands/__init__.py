"""The commands' implementations, without argument parsing. No command imports another."""
