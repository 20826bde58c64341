"""What users ask of a posterior: rates, forecasts, scores, tables and pictures."""
