"""The paper's settings, in bytes, seconds and dollars."""

import math

DEADLINE = 300.0
FILES = 500
ZIPF = 0.8  # The paper states none.
FILE_SIZE = 200e6
STORAGE = 1e9
STORAGE_VALUE = 0.015 / math.log(100)
CELLULAR_PRICE = 10.0
