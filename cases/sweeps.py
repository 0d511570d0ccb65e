"""`python -m cases.sweeps`"""

from cases.benchmarks.sweeps import main

if __name__ == "__main__":
    main()
