"""A model on an UM-Bridge server as a simulator."""

import threading
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...errors import InputError
from ..protocol import Index, Team
from .rows import Failure, last_lines, row_by_row, wait

_GREETING_SECONDS = 20.0  # the time that a server has to describe its model


def _ask(request: Callable[[], Any], timeout: float | None) -> Any:
    """Return the answer to a request, or raise Failure. It runs in a thread, since the client has no time limit."""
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
        cause = "cannot be reached" if isinstance(error, OSError) else f"failed:{last_lines(str(error))}"
        raise Failure(cause)
    return outcome[0]


class Server:
    """A `Simulator` that sends each sample to a model on an UM-Bridge server.

    Parameters
    ----------
    url, name
        The server's address, and the name of the model on it.
    config
        Options that go with every request, beside "index" and "level".
    directions
        The length of an index.
    sizes
        The study's numbers of inputs and of outputs, which must be the model's.
    timeout
        The seconds that one sample may take, or None.
    """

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
            lengths = _ask(
                lambda: (model.get_input_sizes(config), model.get_output_sizes(config)), _GREETING_SECONDS
            )
        except Failure as error:
            raise InputError(f"model.url: {url} {error}") from None
        for key, ours, theirs in zip(("inputs", "outputs"), sizes, map(sum, lengths), strict=True):
            if ours != theirs:
                raise InputError(f"model.{key}: the study has {ours}, but {name!r} on {url} has {theirs}")
        self._cuts = np.cumsum(lengths[0])[:-1]

    def _at(self, index: Index) -> dict[str, Any]:
        return {"index": list(index), "level": max(index), **self._config}

    def __call__(self, index: Index, inputs: np.ndarray, team: Team | None) -> np.ndarray:
        config = self._at(index)

        def sample(row: np.ndarray) -> np.ndarray:
            vectors = [vector.tolist() for vector in np.split(row, self._cuts)]
            try:
                return _ask(lambda: np.concatenate(self._model(vectors, config)).astype(float), self._timeout)
            except Failure as error:
                raise Failure(f"at the levels {index}, {self._url} {error}") from None

        return row_by_row(sample, inputs)
