"""From users' files to text, tables, graphs and traces."""
