"""`python -m pcmc.sweep`."""

from pcmc.commands.main import sweep as main

if __name__ == "__main__":
    main()
