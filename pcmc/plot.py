"""`python -m pcmc.plot`."""

from pcmc.commands.plot import main

if __name__ == "__main__":
    main()
