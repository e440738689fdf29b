"""What a bank will do: a summary, plots for a notebook, and a report for a browser."""
