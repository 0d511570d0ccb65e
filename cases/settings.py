"""`python -m cases.settings`"""

from cases.benchmarks.settings import main

if __name__ == "__main__":
    main()
