"""`python -m miirjax`."""

from miirjax.cli import main

main()
