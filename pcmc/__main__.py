"""`python -m pcmc`."""

from pcmc.commands.main import main

if __name__ == "__main__":
    main()
