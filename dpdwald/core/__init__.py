"""The model protocol, its working coordinates and the objective."""
