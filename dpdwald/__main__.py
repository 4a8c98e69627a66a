# Generated from nbs/appendix/main.ipynb. Edit the notebook.
"""What `python -m dpdwald` runs."""

__all__ = []

import sys

from .front.cli import main

if __name__ == "__main__" and __package__:
    sys.exit(main())
