"""How hard an initialisation tries."""

from enum import IntEnum


class Effort(IntEnum):
    LEAST = 0  # Newton's method, and new starts for one equation
    FIRST = 1  # all for a small block, but for a large one only what is quick
    BRIEF = 2  # all but what is slow and seldom helps
    FULL = 3
