"""What time labels mean. Tables, seasons, forecasts and scores all ask this package."""
