"""What the inputs hold, once they are matched with each other."""
