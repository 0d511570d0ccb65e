from ipresolve.cli import program

program()
