"""Trust-region Newton, multistart and the choice among minima."""
