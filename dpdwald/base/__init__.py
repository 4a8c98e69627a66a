"""Errors, input checks, blocks of rows and linear algebra."""
