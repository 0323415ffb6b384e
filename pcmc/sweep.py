"""`python -m pcmc.sweep`."""

from pcmc.commands.sweep import main

if __name__ == "__main__":
    main()
