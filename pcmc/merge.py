"""`python -m pcmc.merge`."""

from pcmc.commands.merge import main

if __name__ == "__main__":
    main()
