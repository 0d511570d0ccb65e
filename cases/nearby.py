"""`python -m cases.nearby`"""

from cases.benchmarks.nearby import main

if __name__ == "__main__":
    main()
