"""`python -m pcpyomo` is the `pcpyomo` command."""

from pcpyomo.cli import main

main()
