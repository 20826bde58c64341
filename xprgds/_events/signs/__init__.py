"""Signs that a table does not mean what its rows add up to. Each is acted on, or refused.

Cells are a table with a column for the time and for each mode, numbered from 0, and their `count`.
"""

CHANCE = 0.01
"""That a sign raises a false alarm in a sound table."""
