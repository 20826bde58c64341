"""A page to browse the components of one chain: its data, and the HTML around it.

At K = 100 the file stays under 5 MB, however large the data. A course has at most 600 points, so a
longer one is averaged over groups of steps. The search covers the 10,000 commonest labels and each
component's 300 leading ones, shared among the modes. Both are fewer at a larger K or with long
labels. Labels are cut at 120 characters. A component shows at most three other chains and twelve
multipliers.
"""
