# Generated from nbs/internals/main.ipynb. Edit the notebook.
"""What `python -m dpdwald` runs."""

__all__ = []

import sys

from .cli import main

if __name__ == "__main__" and __package__:
    sys.exit(main())
