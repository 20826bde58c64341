"""What a fit is to do: its options, model, layout and schedule."""
