"""`python -m cases.strong`"""

from cases.benchmarks.strong import main

if __name__ == "__main__":
    main()
