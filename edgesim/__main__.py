"""`python -m edgesim`."""

from edgesim.cli import exit_with_status

if __name__ == "__main__":
    exit_with_status()
