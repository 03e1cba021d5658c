"""The command line. `_main.COMMANDS` lists the commands, and each has a file of its own."""
