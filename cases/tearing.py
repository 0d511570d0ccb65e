"""`python -m cases.tearing`"""

from cases.benchmarks.tearing import main

if __name__ == "__main__":
    main()
