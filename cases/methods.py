"""`python -m cases.methods`"""

from cases.benchmarks.methods import main

if __name__ == "__main__":
    main()
