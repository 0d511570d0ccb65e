"""`python -m cases.multistart`"""

from cases.benchmarks.multistart import main

if __name__ == "__main__":
    main()
