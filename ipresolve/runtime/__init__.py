"""What every layer runs on: compiling, clocks and budgets, progress, files and errors."""
