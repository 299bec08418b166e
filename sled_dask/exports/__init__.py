"""The final set, with people's decisions, in the forms that other tools read."""
