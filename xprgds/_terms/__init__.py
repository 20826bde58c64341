"""The terms of the rate that go beyond a model's own, with their labels and known inputs.

Each is one class, which `registry` lists. No other code has to name one.
"""
