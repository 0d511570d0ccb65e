"""`python -m cases.cold`"""

from cases.benchmarks.cold import main

if __name__ == "__main__":
    main()
