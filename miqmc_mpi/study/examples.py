"""The shipped studies. Each file's first line is a comment that sums it up."""

from pathlib import Path

FOLDER = Path(__file__).with_name("shipped")


def example_names() -> list[str]:
    """Return the names of the shipped studies."""
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def example_text(name: str) -> str:
    """Return the TOML text of a shipped study."""
    return (FOLDER / f"{name}.toml").read_text(encoding="utf-8")
