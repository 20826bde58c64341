"""Signs that a table does not mean what its rows add up to. Each is acted on, or refused.

The checks cannot catch everything:

- A subtotal is sought among the 600 largest of up to 10,000 labels. It is found most surely if the
  table has more steps than the subtotal has parts. Unused columns are checked on 200,000 rows.
- A day without any row goes unnoticed within a weekly or monthly step.
- An absent row makes a cell of several rows unobserved only if its series is busy.
- With few events, a calendar can take up to ten dates to show. Pass `freq=` for a shorter table.
- Rare events cannot show that a step is only partly covered. Pass `span=`.
- A calendar year beside an ISO week puts the last days of December into the first week of the same
  year. Use the ISO year.
- If pandas has already read 1.000 as 1.0, nothing shows that a thousand was meant. Pass the path.
"""

# Cells are a table with a column for the time and for each mode, numbered from 0, and a `count`.

CHANCE = 0.01
"""That a sign raises a false alarm in a sound table."""
