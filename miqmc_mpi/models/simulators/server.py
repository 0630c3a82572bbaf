"""A model on an UM-Bridge server as a simulator."""

import threading
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...errors import InputError
from ..protocol import Index, Team
from .rows import Failure, last_lines, row_by_row, wait

_GREETING_SECONDS = 20.0


def _ask(request: Callable[[], Any], timeout: float | None) -> Any:
    """In a thread, since the client has no time limit of its own."""
    outcome: list[Any] = []

    def attempt() -> None:
        try:
            outcome.append(request())
        except Exception as error:
            outcome.append(error)

    def finished(seconds: float) -> bool:
        thread.join(seconds)
        return bool(outcome)

    (thread := threading.Thread(target=attempt, daemon=True)).start()
    if not wait(finished, timeout):
        raise Failure(f"gave no answer within {timeout:g} s")
    if isinstance(error := outcome[0], Exception):
        if hasattr(error, "doc"):  # a page that is not JSON
            raise Failure(f"answered:{last_lines(error.doc)}")
        raise Failure(
            "cannot be reached" if isinstance(error, OSError) else f"failed:{last_lines(str(error))}"
        )
    return outcome[0]


class Server:
    def __init__(
        self,
        url: str,
        name: str,
        config: Mapping[str, Any],
        directions: int,
        sizes: tuple[int, int],
        timeout: float | None,
    ) -> None:
        try:
            import umbridge
        except ImportError:
            raise InputError("model.url: needs UM-Bridge; install it with `pip install umbridge`") from None
        self._url, self._config, self._timeout = url.rstrip("/"), config, timeout
        config = self._at((0,) * directions)
        try:
            self._model = model = _ask(lambda: umbridge.HTTPModel(self._url, name), _GREETING_SECONDS)
            found = _ask(
                lambda: (model.get_input_sizes(config), model.get_output_sizes(config)), _GREETING_SECONDS
            )
        except Failure as error:
            raise InputError(f"model.url: {url} {error}") from None
        for key, own, theirs in zip(("inputs", "outputs"), sizes, found, strict=True):
            if own != sum(theirs):
                raise InputError(f"model.{key}: the study has {own}, but {name!r} on {url} has {sum(theirs)}")
        self._cuts = np.cumsum(found[0])[:-1]

    def _at(self, index: Index) -> dict[str, Any]:
        return {"index": list(index), "level": max(index), **self._config}

    def __call__(self, index: Index, inputs: np.ndarray, team: Team | None) -> np.ndarray:
        def sample(row: np.ndarray) -> np.ndarray:
            vectors = [each.tolist() for each in np.split(row, self._cuts)]
            try:
                return _ask(
                    lambda: np.concatenate(self._model(vectors, self._at(index))).astype(float), self._timeout
                )
            except Failure as error:
                raise Failure(f"at the levels {index}, {self._url} {error}") from None

        return row_by_row(sample, inputs)
