"""The shipped studies. Each file's first line is a comment that sums it up."""

from pathlib import Path

FOLDER = Path(__file__).with_name("shipped")


def example_names() -> list[str]:
    return sorted(path.stem for path in FOLDER.glob("*.toml"))


def example_text(name: str) -> str:
    return (FOLDER / f"{name}.toml").read_text(encoding="utf-8")
