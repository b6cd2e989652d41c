"""The lessons' exercises that check themselves. The worked solutions are in solutions/."""
