"""`python -m cases.ieee1788`"""

from cases.benchmarks.ieee1788 import main

if __name__ == "__main__":
    raise SystemExit(main())
