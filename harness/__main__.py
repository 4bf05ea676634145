"""``python -m apneabench``."""

from apneabench.cli import main

main()
