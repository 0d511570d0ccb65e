"""`python -m cases.flowsheets`"""

from cases.benchmarks.flowsheets import main

if __name__ == "__main__":
    main()
