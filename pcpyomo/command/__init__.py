"""The parts of the `pcpyomo` command."""
