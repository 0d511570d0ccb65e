"""`python -m cases.benchmark`"""

from cases.benchmarks.cost import main

if __name__ == "__main__":
    main()
