"""The torch networks, short enough to show in class."""
