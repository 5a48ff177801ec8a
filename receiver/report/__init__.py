"""HTML reports from logs."""
