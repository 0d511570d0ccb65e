"""`python -m cases.parts`"""

from cases.benchmarks.parts import main

if __name__ == "__main__":
    main()
