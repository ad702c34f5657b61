"""Slow, plain versions of the default method and of the attribution, which share no code with the product."""
