"""The methods that the rows of the table of attempts name, a file for each kind."""
