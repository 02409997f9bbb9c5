"""Tables and charts as plain data, and their rendering to figures, HTML and the terminal."""
