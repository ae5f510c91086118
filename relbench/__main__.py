"""``python -m relbench`` is the ``relbench`` command."""

from relbench.workbench._cli import main

main(prog_name="relbench")
