"""A page in the browser that shows a graph while it runs, and changes its live settings."""
