"""`python -m pcmc.estimate`."""

from pcmc.commands.estimate import main

if __name__ == "__main__":
    main()
