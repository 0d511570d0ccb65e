from ipresolve.command.main import program

program()
