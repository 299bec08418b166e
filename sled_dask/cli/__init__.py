"""The command line: arguments and messages. Heavy modules load once a command needs them."""
