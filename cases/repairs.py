"""`python -m cases.repairs`"""

from cases.benchmarks.repairs import main

if __name__ == "__main__":
    main()
