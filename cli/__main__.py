"""`python -m loopwright.cli`, for where the scripts folder is not on the path."""

from loopwright.cli import main

if __name__ == "__main__":
    main()
