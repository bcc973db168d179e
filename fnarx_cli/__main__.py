"""``python -m fnarx_cli`` is the ``fnarx`` command."""

from fnarx_cli.cli.main import main

if __name__ == "__main__":
    main()
