"""One kind of effect, whatever made it, and the file that holds it."""
