"""What is said of a result: its findings, its files and its HTML page."""
